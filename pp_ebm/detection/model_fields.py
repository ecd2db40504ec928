"""Checks the values of a `model.json` that building its parts would not touch, and that would fail in mid-run."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pp_ebm.detection.counts import CountLaw
from pp_ebm.scoring.calibration import Calibration


def check_fields(fields: Mapping[str, Any]) -> None:
    """Raises a `ValueError` that names the first field that is not usable."""
    for name, usable in _verdicts(fields):
        if not usable:
            raise ValueError(f"its '{name}' is not usable")


def _verdicts(fields: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    classes, bands, views = fields["classes"], fields["bands"], fields["architecture"]["views"]
    yield "classes", isinstance(classes, list) and all(isinstance(name, str) for name in classes)
    listed = bands if isinstance(bands, list) and bands else [bands]
    yield "bands", bands is None or all(type(band) in (int, str) for band in listed)
    yield "scale", _is_number(fields["scale"]) and fields["scale"] > 0
    yield "gsd", fields["gsd"] is None or (_is_number(fields["gsd"]) and fields["gsd"] > 0)
    yield "views", type(views) is int and views in (1, 2, 4, 8)
    yield "architecture", type(fields["architecture"]["bands"]) is int
    calibrations = fields["calibrations"]
    yield "calibrations", isinstance(calibrations, dict) and all(isinstance(c, dict) for c in calibrations.values())
    for each in calibrations.values():
        yield from _calibration_verdicts(Calibration(**each))


def _calibration_verdicts(line: Calibration) -> Iterator[tuple[str, bool]]:
    yield "threshold", _is_number(line.threshold) and 0 <= line.threshold <= 1
    yield "slope", _is_number(line.slope) and line.slope > 0
    yield "offset", _is_number(line.offset)
    yield "spreads", isinstance(line.spreads, dict) and all(map(_is_size, line.spreads.values()))
    yield "count_law", isinstance(line.count_law, dict) and line.count_law.keys() <= vars(CountLaw()).keys()
    law = vars(CountLaw(**line.count_law)).copy()
    yield "count_law", isinstance(law.pop("calibrated"), bool) and all(map(_is_size, law.values()))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _is_size(value: Any) -> bool:
    return _is_number(value) and value >= 0
