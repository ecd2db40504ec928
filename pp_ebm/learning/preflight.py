"""Finds the mistakes that only a later stage would meet, so that they show before the network has trained."""

from pp_ebm.blame import is_built_in
from pp_ebm.errors import UserError
from pp_ebm.learning.energy_module import OBJECTIVES
from pp_ebm.learning.run import Run
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.checks import rough_maps
from pp_ebm.scoring import METHODS

REHEARSAL_SIDE = 40


def check_parts(run: Run) -> None:
    """Those that the config names."""
    config = run.config
    Sampler.from_config(config["sampler"])
    for kind, name, known in (
        ("method", config["method"], METHODS.create_all(config["methods"])),
        ("objective", config["fit"]["objective"], OBJECTIVES.classes),
    ):
        if name not in [*known]:
            raise UserError(f"There is no {kind} '{name}'; choose from {', '.join(known)}.")


def read_evaluation_labels(run: Run) -> None:
    for split in ("val", "test"):
        if split in run.config["evaluation"]["splits"]:
            try:
                run.labelled(split)
            except UserError as error:
                raise UserError(f"{error} To train without the split {split}, give evaluation.splits=[tune].") from None


def rehearse_own_code(run: Run) -> None:
    """One sweep with the user's terms and moves. The energy stage needs the same kernels, so no work is lost."""
    energy, sampler = run.new_energy(), Sampler.from_config(run.config["sampler"])
    if not all(is_built_in(type(part)) for part in (*energy.terms.values(), *sampler.moves.values())):
        maps = rough_maps(1, REHEARSAL_SIDE, REHEARSAL_SIDE, len(energy.space.ranges))
        sampler.start(energy.to(run.device), maps.to(run.device)).run(1)
