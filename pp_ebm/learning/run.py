"""What the stages of a training run share: its settings, its scenes, its trainer and its model folder."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.loggers import Logger

from pp_ebm.data.loading import load_split
from pp_ebm.data.scene import Scene, split_scenes
from pp_ebm.detection.detector import Detector
from pp_ebm.detection.model import SETTINGS_FILE, Model
from pp_ebm.energy import Energy
from pp_ebm.errors import UserError
from pp_ebm.evaluation import Matches
from pp_ebm.learning.energy_module import OBJECTIVES
from pp_ebm.learning.examples import Example, make_examples
from pp_ebm.learning.judging import IOUS, match_scene
from pp_ebm.learning.stage_module import StageModule
from pp_ebm.learning.trainer import make_logger, run_stage
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.scoring import METHODS


class Run:
    """`config` is `configs/train.yaml` as plain data."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config, self.output = config, Path(config["output"]).expanduser()
        self.folder, self.device, self.seed = self.output / "model", pick_device(config["device"]), config["seed"]
        self.stages = [config["stages"]] if isinstance(config["stages"], str) else config["stages"]
        # Mistakes in the later stages' settings must show now, not after the network has trained.
        self.shape = self.new_energy().space.shape
        Sampler.from_config(config["sampler"])
        METHODS.create_all(config["methods"])
        if config["fit"]["objective"] not in OBJECTIVES.classes:
            raise UserError(
                f"There is no objective '{config['fit']['objective']}'; choose from {', '.join(OBJECTIVES.classes)}."
            )
        self.leads = True
        """Whether this process writes; under DDP only rank 0 does."""
        self._saved = False
        self._trainer: lightning.Trainer | None = None

    @functools.cached_property
    def scenes(self) -> dict[str, list[Scene]]:
        """`train` is for the network. Of the `held_out` rest, `fit` is for the energy and `tune` for choices."""
        data = self.config["data"]
        train, held_out = split_scenes(load_split(data, "train", self.shape), data["hold_out_one_in"])
        fit, tune = split_scenes(held_out, data["tune_one_in"])
        if not all(any(not scene.difficult.all() for scene in part) for part in (train, held_out)):
            raise UserError(
                "Training needs objects in the scenes that it keeps and in those that it holds out. Label more images."
            )
        return {"train": train, "held_out": held_out, "fit": fit or held_out, "tune": tune}

    def model(self) -> Model:
        """What the last stage left, or else the model to start from."""
        if self.config["start_from"] and not self._saved:
            return Model.load(self.config["start_from"])
        if not (self.folder / SETTINGS_FILE).exists():
            raise UserError(f"{self.folder}: there is no model yet. Run the stage network first, or give start_from=.")
        return Model.load(self.folder)

    def split(self, name: str) -> list[Scene]:
        return load_split(self.config["data"], name, self.shape) if name in ("val", "test") else self.scenes[name]

    def examples(self, split: str, noises: Sequence[float], model: Model) -> list[Example]:
        cache = Path(self.config["maps_dir"]).expanduser()
        return make_examples(self.split(split), noises, model, cache, self.device, self.seed)

    def matches(
        self, model: Model, method: str, examples: Sequence[Example], ious: Sequence[float] = IOUS
    ) -> list[list[Matches]]:
        """For each IoU, each example's matches."""
        detector = Detector(model, method, device=str(self.device))
        found = [
            match_scene(detector.score(e.maps.to(self.device), self.seed), e.scene, self.shape, ious) for e in examples
        ]
        return [[each[k] for each in found] for k in range(len(ious))]

    def new_energy(self) -> Energy:
        energy, without = self.config["energy"], self.config["without"]
        without = [without] if isinstance(without, str) else without
        if unknown := [name for name in without if name not in energy["terms"]]:
            raise UserError(
                f"without= names '{unknown[0]}', which the energy lacks; it has {', '.join(energy['terms'])}."
            )
        return Energy.from_config({**energy, "terms": {k: v for k, v in energy["terms"].items() if k not in without}})

    def point_process(self, energy: Energy) -> dict[str, Any]:
        kept = {key: self.config[key] for key in ("sampler", "method", "methods")}
        return kept | {"energy": energy.to_config(), "calibrations": {}}

    @functools.cached_property
    def _logger(self) -> Logger:
        self.output.mkdir(parents=True, exist_ok=True)
        return make_logger(self.config["logger"], self.output)

    def train(self, module: StageModule, inputs: object, mixed: bool) -> None:
        self._trainer = run_stage(module, inputs, self.output, self._logger, self.device, self.config["devices"], mixed)
        self.leads, self.device = self._trainer.is_global_zero, self._trainer.strategy.root_device

    def save(self, model: Model) -> None:
        if self.leads:
            model.save(self.folder)
        if self._trainer:
            self._trainer.strategy.barrier()
        self._saved, self._trainer = True, None
