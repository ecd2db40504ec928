"""Checks the plain values of `configs/train.yaml`, before anything is read."""

import math
from collections.abc import Sequence
from typing import Any

from pp_ebm.cli.values import whole_number
from pp_ebm.errors import UserError

STAGES = ("network", "mining", "energy", "calibration", "evaluation")
SPLITS = ("held_out", "tune", "val", "test")
SMALLEST_PATCH = 16


def checked(config: dict) -> dict:
    """The config, with a list wherever one value was given for a list."""
    whole_number("seed", config["seed"], 0)
    whole_number("devices", config["devices"], 1)
    if config["minutes"] is not None:
        _number("minutes", config["minutes"])
    config["stages"] = [_choice("stage", name, STAGES) for name in _listed("stages", config["stages"])]
    config["without"] = _listed("without", config["without"] or [])
    splits = _listed("evaluation.splits", config["evaluation"]["splits"])
    config["evaluation"]["splits"] = [_choice("split", name, SPLITS) for name in splits]
    _check_data(config["data"])
    _check_network(config["network"], config["mining"])
    _check_fit(config["fit"])
    for section in ("fit", "evaluation"):
        option = f"{section}.noise"
        noises = _listed(option, config[section]["noise"] or 0.0)
        config[section]["noise"] = [_number(option, noise, zero=True) for noise in noises]
    return config


def _check_data(data: dict) -> None:
    for key in ("gsd", "scale"):
        if data[key] is not None:
            _number(f"data.{key}", data[key])
    whole_number("data.hold_out_one_in", data["hold_out_one_in"], 2)
    whole_number("data.tune_one_in", data["tune_one_in"], 1)


def _check_network(network: dict, mining: dict) -> None:
    _check_steps("network", network)
    if network["views"] not in (1, 2, 4, 8):
        raise UserError(f"network.views={network['views']} is not usable; give 1, 2, 4 or 8.")
    if whole_number("network.patch", network["patch"], SMALLEST_PATCH) % 2:
        raise UserError(f"network.patch={network['patch']} is not usable; give an even number.")
    whole_number("network.workers", network["workers"], 0)
    _number("network.tuning_rate", network["tuning_rate"])
    _number("network.noise", network["noise"], zero=True)
    whole_number("mining.steps", mining["steps"], 0)
    _number("mining.learning_rate", mining["learning_rate"])


def _check_fit(fit: dict) -> None:
    _check_steps("fit", fit)
    _choice("fit.learn", fit["learn"], ("all", "weights"))
    _choice("fit.optimiser", fit["optimiser"], ("adam", "sgd"))


def _check_steps(section: str, settings: dict) -> None:
    for key in ("steps", "batch", "validate_every", "checkpoint_every"):
        whole_number(f"{section}.{key}", settings[key], 1)
    _number(f"{section}.learning_rate", settings["learning_rate"], zero=True)


def _number(option: str, value: Any, zero: bool = False) -> float:
    if not (isinstance(value, int | float) and (0 < value < math.inf or (zero and value == 0))):
        raise UserError(f"{option}={value} is not usable; give a number {'of 0 or more' if zero else 'above 0'}.")
    return value


def _choice(kind: str, name: Any, known: Sequence[str]) -> str:
    if name not in known:
        raise UserError(f"There is no {kind} '{name}'; choose from {', '.join(known)}.")
    return name


def _listed(option: str, value: Any) -> list:
    if value is None or isinstance(value, dict):
        raise UserError(f"{option}={'null' if value is None else value} is not usable; give a list such as [a,b].")
    return value if isinstance(value, list) else [value]
