"""Checks the plain values of `configs/train.yaml`, before anything is read."""

from typing import Any

from pp_ebm.learning.budget import STAGES
from pp_ebm.utils.errors import UserError
from pp_ebm.utils.validation import check_choice, check_integer, check_number

SPLITS = ("held_out", "tune", "val", "test")
SMALLEST_PATCH = 16


def validate_config(config: dict) -> dict:
    """Check the config and return it, with single values wrapped in a list wherever a list is expected."""
    check_integer("seed", config["seed"], 0)
    check_integer("devices", config["devices"], 1)
    if config["minutes"] is not None:
        check_number("minutes", config["minutes"])
    config["stages"] = [check_choice("stage", name, STAGES) for name in _listed("stages", config["stages"])]
    config["without"] = _listed("without", config["without"] or [])
    splits = _listed("evaluation.splits", config["evaluation"]["splits"])
    config["evaluation"]["splits"] = [check_choice("split", name, SPLITS) for name in splits]
    _check_data(config["data"])
    _check_network(config["network"], config["mining"])
    _check_fit(config["fit"])
    for section in ("fit", "evaluation"):
        option = f"{section}.noise"
        noises = _listed(option, config[section]["noise"] or 0.0)
        config[section]["noise"] = [check_number(option, noise, least=0) for noise in noises]
    return config


def _check_data(data: dict) -> None:
    for key in ("gsd", "scale"):
        if data[key] is not None:
            check_number(f"data.{key}", data[key])
    check_integer("data.hold_out_one_in", data["hold_out_one_in"], 2)
    check_integer("data.tune_one_in", data["tune_one_in"], 1)


def _check_network(network: dict, mining: dict) -> None:
    _check_steps("network", network)
    if network["views"] not in (1, 2, 4, 8):
        raise UserError(f"network.views={network['views']} is not usable; give 1, 2, 4 or 8.")
    if check_integer("network.patch", network["patch"], SMALLEST_PATCH) % 2:
        raise UserError(f"network.patch={network['patch']} is not usable; give an even number.")
    check_integer("network.workers", network["workers"], 0)
    check_number("network.tuning_rate", network["tuning_rate"])
    check_number("network.noise", network["noise"], least=0)
    check_number("network.zoom", network["zoom"], least=1)
    check_number("network.degrade", network["degrade"], 0, 1)
    for name, chance in network["degradations"].items():
        check_number(f"network.degradations.{name}", chance, 0, 1)
    if not isinstance(network["normalise"], bool):
        raise UserError(f"network.normalise={network['normalise']} is not usable; give true or false.")
    check_integer("mining.steps", mining["steps"], 0)
    check_number("mining.learning_rate", mining["learning_rate"])


def _check_fit(fit: dict) -> None:
    _check_steps("fit", fit)
    check_choice("fit.learn", fit["learn"], ("all", "weights"))
    check_choice("fit.optimiser", fit["optimiser"], ("adam", "sgd"))


def _check_steps(section: str, settings: dict) -> None:
    for key in ("steps", "batch", "validate_every", "checkpoint_every"):
        check_integer(f"{section}.{key}", settings[key], 1)
    check_number(f"{section}.learning_rate", settings["learning_rate"], least=0)


def _listed(option: str, value: Any) -> list:
    if value is None or isinstance(value, dict):
        raise UserError(f"{option}={'null' if value is None else value} is not usable; give a list such as [a,b].")
    return value if isinstance(value, list) else [value]
