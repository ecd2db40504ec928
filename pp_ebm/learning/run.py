"""A training run: its stages in order, from labelled images to a model folder."""

import dataclasses
import functools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.loggers import Logger
from torch import Tensor

from pp_ebm.data.loading import load_split
from pp_ebm.data.scene import Scene, split_scenes
from pp_ebm.detection.detector import Detector
from pp_ebm.detection.model import SETTINGS_FILE, Model
from pp_ebm.energy import Energy
from pp_ebm.errors import UserError
from pp_ebm.evaluation import Matches, average_precision, calibration_error, count_error, operating_point
from pp_ebm.io.results import atomic_path
from pp_ebm.learning.calibration import fit_calibration
from pp_ebm.learning.energy_module import OBJECTIVES
from pp_ebm.learning.examples import Example, digest, make_examples
from pp_ebm.learning.judging import IOUS, match_scene
from pp_ebm.learning.mining import false_alarms
from pp_ebm.learning.network_module import NetworkModule
from pp_ebm.learning.stage_module import StageModule
from pp_ebm.learning.trainer import make_logger, run_stage
from pp_ebm.network.export import record_steps
from pp_ebm.network.network import Network
from pp_ebm.network.unet import new_network
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.scoring import METHODS

STAGES = ("network", "mining", "energy", "calibration", "evaluation")
TRAINED = STAGES[:3]
"""The stages in which every rank takes part."""
VALIDATION_SCENES = 48


class Run:
    """`config` is `configs/train.yaml` as plain data. Each stage leaves a whole model in `<output>/model`."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config, self.output = config, Path(config["output"]).expanduser()
        self.folder, self.device, self.seed = self.output / "model", pick_device(config["device"]), config["seed"]
        self.stages = [config["stages"]] if isinstance(config["stages"], str) else config["stages"]
        if unknown := [stage for stage in self.stages if stage not in STAGES]:
            raise UserError(f"There is no stage '{unknown[0]}'; choose from {', '.join(STAGES)}.")
        # Mistakes in the later stages' settings must show now, not after the network has trained.
        self.shape = self._new_energy().space.shape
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

    def __call__(self) -> None:
        for stage in STAGES:
            if stage in self.stages and (self.leads or stage in TRAINED):
                getattr(self, f"_{stage}_stage")()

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

    def _network_stage(self) -> None:
        settings, start = self.config["network"], self.model() if self.config["start_from"] else None
        lightning.seed_everything(self.seed, verbose=False)
        marks = len(self._new_energy().space.ranges)
        network = (
            self._trainable(start) if start else new_network(settings["architecture"], marks, settings["pretrained"])
        )
        self._train_network(network, settings, "network", self.seed, start)

    def _mining_stage(self) -> None:
        """A shorter second round, in which some patches show what the first round's network got wrong."""
        if self.config["mining"]["steps"]:
            start, settings = self.model(), self.config["network"] | self.config["mining"]
            alarms = false_alarms(start.build_network(), start.build_energy(), self.scenes["train"], self.device)
            self._train_network(self._trainable(start), settings, "mining", self.seed + 1, start, alarms)

    def _train_network(
        self,
        network: Network,
        settings: Mapping[str, Any],
        stage: str,
        seed: int,
        start: Model | None,
        alarms: Sequence[Tensor] = (),
    ) -> None:
        energy, scenes, steps = self._new_energy(), self.scenes, record_steps(network.trunk)
        module = NetworkModule(
            network, energy, scenes["train"], scenes["tune"][:VALIDATION_SCENES], settings, seed, alarms
        )
        module.stage = stage
        self._train(
            module, [energy.space.to_config(), _described(scenes["train"]), start and digest(start.weights)], mixed=True
        )
        parts = {"architecture": network.architecture, "steps": steps, "weights": network.state_dict()}
        self._save(Model(self.config["classes"], self.config["data"]["gsd"], **parts, **self._point_process(energy)))

    def _energy_stage(self) -> None:
        model, settings, energy = self.model(), self.config["fit"], self._new_energy()
        if energy.space != model.build_energy().space:
            raise UserError("The energy's shape and mark ranges differ from the network's; run the stage network too.")
        examples, validation = (self.examples(split, settings["noise"], model) for split in ("fit", "tune"))
        network = self._trainable(model) if settings["tune_network"] else None
        sampler, method = (
            Sampler.from_config(self.config["sampler"]),
            METHODS.create_all(self.config["methods"])[self.config["method"]],
        )
        objective = OBJECTIVES.classes[settings["objective"]]
        module = objective(energy, sampler, examples, settings, validation, method, network, self.seed)
        self._train(
            module,
            [energy.to_config(), self.config["sampler"], _described(self.scenes["fit"]), digest(model.weights)],
            mixed=False,
        )
        weights = network.state_dict() if network else model.weights
        self._save(dataclasses.replace(model, weights=weights, **self._point_process(energy)))

    def _calibration_stage(self) -> None:
        model = dataclasses.replace(self.model(), calibrations={})
        examples = self.examples("held_out", [0.0], model)
        calibrations = {}
        for name, method in METHODS.create_all(model.methods).items():
            matches = self.matches(model, name, examples, IOUS[:1])[0]
            calibrations[name] = dataclasses.asdict(fit_calibration(matches, method.calibrated))
        self._save(dataclasses.replace(model, calibrations=calibrations))

    def _evaluation_stage(self) -> None:
        model, settings, rows = self.model(), self.config["evaluation"], []
        for split in settings["splits"]:
            if split not in ("held_out", "tune", "val", "test"):
                raise UserError(f"There is no split '{split}'; choose from held_out, tune, val and test.")
            for noise in settings["noise"]:
                examples = self.examples(split, [noise], model)
                for name in dict.fromkeys([model.method, "localmax"]) if examples else ():
                    figures = _figures(self.matches(model, name, examples), model.build_method(name)[1].threshold)
                    rows.append({"split": split, "noise": noise, "method": name, **figures})
                    print(
                        f"{split:9}noise {noise:<5}{name:11}",
                        *(f"{key} {value:.4f}" for key, value in figures.items()),
                        sep="  ",
                    )
        with atomic_path(self.output / "metrics.json") as path:
            path.write_text(json.dumps(rows, indent=1) + "\n")

    def _new_energy(self) -> Energy:
        energy, without = self.config["energy"], self.config["without"]
        without = [without] if isinstance(without, str) else without
        if unknown := [name for name in without if name not in energy["terms"]]:
            raise UserError(
                f"without= names '{unknown[0]}', which the energy lacks; it has {', '.join(energy['terms'])}."
            )
        return Energy.from_config({**energy, "terms": {k: v for k, v in energy["terms"].items() if k not in without}})

    def _point_process(self, energy: Energy) -> dict[str, Any]:
        kept = {key: self.config[key] for key in ("sampler", "method", "methods")}
        return kept | {"energy": energy.to_config(), "calibrations": {}}

    def _trainable(self, model: Model) -> Network:
        network = new_network(model.architecture, len(model.build_energy().space.ranges))
        network.load_state_dict(model.weights)
        return network

    @functools.cached_property
    def _logger(self) -> Logger:
        self.output.mkdir(parents=True, exist_ok=True)
        return make_logger(self.config["logger"], self.output)

    def _train(self, module: StageModule, inputs: object, mixed: bool) -> None:
        self._trainer = run_stage(module, inputs, self.output, self._logger, self.device, self.config["devices"], mixed)
        self.leads, self.device = self._trainer.is_global_zero, self._trainer.strategy.root_device

    def _save(self, model: Model) -> None:
        if self.leads:
            model.save(self.folder)
        if self._trainer:
            self._trainer.strategy.barrier()
        self._saved, self._trainer = True, None


def _described(scenes: Sequence[Scene]) -> str:
    return digest(
        {f"{scene.name} {part}": getattr(scene, part) for scene in scenes for part in ("pixels", "rows", "difficult")}
    )


def _figures(matches: Sequence[Sequence[Matches]], threshold: float) -> dict[str, float]:
    return {f"ap_{iou}": average_precision(each) for iou, each in zip(IOUS, matches, strict=True)} | {
        "f1": operating_point(matches[0], threshold).f1,
        "count_error": count_error(matches[0], threshold).relative,
        "calibration_error": calibration_error(matches[0]),
    }
