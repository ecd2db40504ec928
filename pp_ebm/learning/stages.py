"""The stages of training, from labelled images to a model folder. Each leaves a whole model behind."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import lightning
from torch import Tensor

from pp_ebm.data.scene import Scene
from pp_ebm.detection.model import Model
from pp_ebm.errors import UserError
from pp_ebm.evaluation import Matches, average_precision, calibration_error, count_error, operating_point
from pp_ebm.io.results import atomic_path
from pp_ebm.learning.briefing import brief
from pp_ebm.learning.calibration import calibrate
from pp_ebm.learning.energy_module import OBJECTIVES
from pp_ebm.learning.examples import digest, maps_name
from pp_ebm.learning.judging import IOUS
from pp_ebm.learning.mining import false_alarms
from pp_ebm.learning.network_module import NetworkModule
from pp_ebm.learning.preflight import check_parts, read_evaluation_labels, rehearse_own_code
from pp_ebm.learning.run import Run
from pp_ebm.network.export import record_steps
from pp_ebm.network.network import Network
from pp_ebm.network.unet import inherit, new_network
from pp_ebm.plugins import plugins_digest
from pp_ebm.sampling import Sampler
from pp_ebm.scoring import METHODS

VALIDATION_SCENES = 48


def run_stages(run: Run) -> None:
    """Those that the config names, in their own order. Only rank 0 calibrates and evaluates."""
    on_every_rank = {"network": network_stage, "mining": mining_stage, "energy": energy_stage}
    stages = on_every_rank | {"calibration": calibration_stage, "evaluation": evaluation_stage}
    check_parts(run)
    if "network" in run.stages and os.environ.get("LOCAL_RANK", "0") == "0":
        brief(run)
        if "evaluation" in run.stages:
            read_evaluation_labels(run)
        if "energy" in run.stages:
            rehearse_own_code(run)
    for name, stage in stages.items():
        if name in run.stages and (run.leads or name in on_every_rank):
            stage(run)


def network_stage(run: Run) -> None:
    settings, start = run.config["network"], run.start
    lightning.seed_everything(run.seed, verbose=False)
    bands, marks = len(run.scenes["train"][0].pixels), len(run.new_energy().space.ranges)
    architecture = {
        **(start.architecture if start else settings["architecture"]),
        "bands": bands,
        "views": settings["views"],
    }
    network = new_network(architecture, marks, settings["pretrained"] and not start)
    if start:
        inherit(network, start.weights, marks=run.kept is not None)
    if run.kept:
        settings = settings | {"learning_rate": settings["tuning_rate"]}
    _train_network(run, network, settings, "network", run.seed, start)


def mining_stage(run: Run) -> None:
    """A shorter second round, in which some patches show what the first round's network got wrong."""
    if run.config["mining"]["steps"]:
        start, settings = run.model(), run.config["network"] | run.config["mining"]
        alarms = false_alarms(start, run.scenes["train"], run.device, run.budget.clock("mining"))
        _train_network(run, _trainable(start), settings, "mining", run.seed + 1, start, alarms)


def _train_network(
    run: Run,
    network: Network,
    settings: Mapping[str, Any],
    stage: str,
    seed: int,
    start: Model | None,
    alarms: Sequence[Tensor] = (),
) -> None:
    energy, scenes, steps = run.new_energy(), run.scenes, record_steps(network.trunk)
    module = NetworkModule(network, energy, scenes["train"], scenes["tune"][:VALIDATION_SCENES], settings, seed, alarms)
    module.stage = stage
    run.train(
        module, [energy.space.to_config(), _described(scenes["train"]), start and digest(start.weights)], mixed=True
    )
    parts: dict[str, Any] = {"architecture": network.architecture, "steps": steps, "weights": network.state_dict()}
    classes, bands, scale = list(run.reading.classes), run.reading.bands, run.reading.scale
    run.save(Model(classes, bands, scale.gsd, scale.factor, **parts, **run.point_process(energy)))


def energy_stage(run: Run) -> None:
    model, settings, energy = run.model(), run.config["fit"], run.new_energy()
    if energy.space != model.build_energy().space:
        raise UserError("The energy's shape and mark ranges differ from the network's; run the stage network too.")
    examples, validation = (run.examples(split, settings["noise"], model) for split in ("fit", "tune"))
    network = _trainable(model) if settings["tune_network"] else None
    sampler = Sampler.from_config(run.config["sampler"])
    method = METHODS.create_all(run.config["methods"])[run.config["method"]]
    objective = OBJECTIVES.classes[settings["objective"]]
    module = objective(energy, sampler, examples, settings, validation, method, network, run.seed)
    code = maps_name(model) + plugins_digest()
    run.train(module, [energy.to_config(), run.config["sampler"], _described(run.scenes["fit"]), code], mixed=False)
    weights = network.state_dict() if network else model.weights
    run.save(dataclasses.replace(model, weights=weights, **run.point_process(energy)))


def calibration_stage(run: Run) -> None:
    model = dataclasses.replace(run.model(), calibrations={})
    examples = run.examples("held_out", [0.0], model)
    fitted = {
        name: calibrate(model.build_energy(), run.detect(model, name, examples), examples, method.calibrated)
        for name, method in METHODS.create_all(model.methods).items()
    }
    calibrations = {name: dataclasses.asdict(each) for name, each in fitted.items()}
    run.save(dataclasses.replace(model, calibrations=calibrations))


def evaluation_stage(run: Run) -> None:
    model, settings, rows = run.model(), run.config["evaluation"], []
    for split in settings["splits"]:
        for noise in settings["noise"]:
            examples = run.examples(split, [noise], model)
            for name in dict.fromkeys([model.method, "localmax"]) if examples else ():
                figures = _figures(run.matches(model, name, examples), model.build_method(name)[1].threshold)
                rows.append({"split": split, "noise": noise, "method": name, **figures})
                print(
                    f"{split:9}noise {noise:<5}{name:11}",
                    *(f"{key} {value:.4f}" for key, value in figures.items()),
                    sep="  ",
                )
    with atomic_path(run.output / "metrics.json") as path:
        path.write_text(json.dumps(rows, indent=1) + "\n")


def _trainable(model: Model) -> Network:
    network = new_network(model.architecture, len(model.build_energy().space.ranges))
    network.load_state_dict(model.weights)
    return network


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
