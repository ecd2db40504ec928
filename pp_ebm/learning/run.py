"""What the stages of a training run share: its settings, its scenes, its trainer and its model folder."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.loggers import Logger

from pp_ebm.data.cleaning import cleaned
from pp_ebm.data.loading import Sample, read_split
from pp_ebm.data.reading import Reading
from pp_ebm.data.scene import Scene
from pp_ebm.data.splitting import split_scenes
from pp_ebm.data.survey import class_counts
from pp_ebm.detection.detector import Detector
from pp_ebm.detection.model import SETTINGS_FILE, Model
from pp_ebm.energy import Energy
from pp_ebm.errors import UserError
from pp_ebm.evaluation import Matches
from pp_ebm.learning.budget import Budget
from pp_ebm.learning.examples import Example, make_examples
from pp_ebm.learning.judging import IOUS, match_scene
from pp_ebm.learning.plan import energy_config, read_from_labels, read_like, suits
from pp_ebm.learning.stage_module import StageModule
from pp_ebm.learning.trainer import make_logger, run_stage
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.scoring import Scored
from pp_ebm.shapes import Shape


class Run:
    """`config` is `configs/train.yaml` as plain data."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config, self.output = config, Path(config["output"]).expanduser()
        self.folder, self.device, self.seed = self.output / "model", pick_device(config["device"]), config["seed"]
        self.stages = config["stages"]
        self.budget = Budget(config["minutes"], self.stages)
        self.leads = True
        """Whether this process writes; under DDP only rank 0 does."""
        self._saved = False
        self._labelled: dict[str, list[Sample]] = {}
        self._trainer: lightning.Trainer | None = None

    @functools.cached_property
    def start(self) -> Model | None:
        return Model.load(self.config["start_from"]) if self.config["start_from"] else None

    @functools.cached_property
    def samples(self) -> list[Sample]:
        """What training learns from. `val` and `test` are scored as they are, as `pp-ebm evaluate` would."""
        return cleaned(self.labelled("train"), points=self.config["shape"] == "point")

    def labelled(self, split: str) -> list[Sample]:
        if split not in self._labelled:
            self._labelled[split] = read_split(self.config["data"], split, self.config["classes"])
        return self._labelled[split]

    @functools.cached_property
    def reading(self) -> Reading:
        """From the labels for a new network, and else as the model reads."""
        if "network" in self.stages:
            return read_from_labels(self.samples, self.config, self.start)
        reading = read_like(self.model())
        if self.config["shape"] not in (None, reading.shape.name):
            raise UserError(f"The model's shape is {reading.shape.name}. For another, run the stage network too.")
        if len(reading.classes) > 1 and (unknown := class_counts(self.samples).keys() - {*reading.classes}):
            raise UserError(f"The model has no class '{min(unknown)}'. Give the classes= that it was trained with.")
        return reading

    @functools.cached_property
    def kept(self) -> Model | None:
        """The model whose mark ranges and priors carry over, if any does."""
        if "network" not in self.stages:
            return self.model()
        return self.start if self.start and suits(self.start, self.reading, self.scenes["train"]) else None

    @functools.cached_property
    def shape(self) -> type[Shape]:
        return self.new_energy().space.shape

    @functools.cached_property
    def scenes(self) -> dict[str, list[Scene]]:
        """`train` is for the network. Of the `held_out` rest, `fit` is for the energy and `tune` for choices."""
        data = self.config["data"]
        scenes = self.reading.scenes(self.samples, data["gsd"], cut=True)
        train, held_out = split_scenes(scenes, data["hold_out_one_in"])
        fit, tune = split_scenes(held_out, data["tune_one_in"])
        if not all(any(not scene.difficult.all() for scene in part) for part in (train, held_out)):
            raise UserError(
                f"{data['root'] or 'The data'}: training needs objects in two scenes or more, as it holds some out. "
                "Label more images."
            )
        return {
            "train": train,
            "held_out": held_out,
            "fit": fit if any(len(scene.rows) for scene in fit) else held_out,
            "tune": tune,
        }

    def model(self) -> Model:
        """What the last stage left, or else the model to start from."""
        if self.start and not self._saved:
            return self.start
        if not (self.folder / SETTINGS_FILE).exists():
            raise UserError(f"{self.folder}: there is no model yet. Run the stage network first, or give start_from=.")
        return Model.load(self.folder)

    def split(self, name: str) -> list[Scene]:
        if name not in ("val", "test"):
            return self.scenes[name]
        return self.reading.scenes(self.labelled(name), self.config["data"]["gsd"])

    def examples(self, split: str, noises: Sequence[float], model: Model) -> list[Example]:
        cache = Path(self.config["maps_dir"]).expanduser()
        return make_examples(self.split(split), noises, model, cache, self.device, self.seed)

    def detect(self, model: Model, method: str, examples: Sequence[Example]) -> list[Scored]:
        detector = Detector(model, method, device=str(self.device))
        return [detector.score(example.maps.to(self.device), self.seed) for example in examples]

    def matches(self, model: Model, method: str, examples: Sequence[Example]) -> list[list[Matches]]:
        """For each IoU, each example's matches."""
        pairs = zip(self.detect(model, method, examples), examples, strict=True)
        found = [match_scene(scored, example.scene, self.shape) for scored, example in pairs]
        return [[each[k] for each in found] for k in range(len(IOUS))]

    def new_energy(self) -> Energy:
        return Energy.from_config(energy_config(self.config, self.reading, self.scenes["train"], self.kept))

    def point_process(self, energy: Energy) -> dict[str, Any]:
        kept = {key: self.config[key] for key in ("sampler", "method", "methods")}
        return kept | {"energy": energy.to_config(), "calibrations": {}}

    @functools.cached_property
    def _logger(self) -> Logger:
        self.output.mkdir(parents=True, exist_ok=True)
        return make_logger(self.config["logger"], self.output)

    def train(self, module: StageModule, inputs: object, mixed: bool) -> None:
        module.clock = self.budget.clock(module.stage)
        inputs = [inputs, self.config["minutes"]]
        self._trainer = run_stage(module, inputs, self.output, self._logger, self.device, self.config["devices"], mixed)
        self.leads, self.device = self._trainer.is_global_zero, self._trainer.strategy.root_device

    def save(self, model: Model) -> None:
        if self.leads:
            model.save(self.folder)
        if self._trainer:
            self._trainer.strategy.barrier()
        self._saved, self._trainer = True, None
