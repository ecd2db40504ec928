"""All that decides a tile's result. Saved work is used only under the same fingerprint."""

import hashlib
import json
from pathlib import Path

import torch

from pp_ebm.detection.detector import Detector
from pp_ebm.detection.model import Model
from pp_ebm.plugins import plugins_digest

PACKAGE = Path(__file__).parents[1]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:32]


def describe(detector: Detector) -> dict[str, str]:
    """What must be the same on every worker. Each key names its part in messages."""
    weights = detector.model.weights if isinstance(detector.model, Model) else {}
    tensors = {
        name: _hash(each.flatten().view(torch.uint8).numpy().tobytes()) for name, each in sorted(weights.items())
    }
    code = sorted(file for file in PACKAGE.rglob("*.py") if file.parent.name != "configs")  # only a wheel has those
    return {
        "model": digest([detector.model, tensors]),
        "method, quality or tile": digest([detector.method, detector.calibration, detector.effort, detector.tile_side]),
        "plugins": plugins_digest(),
        "version of pp-ebm": digest([_hash(file.read_bytes()) for file in code]),
    }


def differences(first: dict[str, str], second: dict[str, str]) -> str:
    return ", ".join(part for part in first | second if first.get(part) != second.get(part))


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
