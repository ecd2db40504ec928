"""What a method finds in some maps, with its reasons, on its way to `Detections`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pp_ebm.detection.counts import FAINTEST, CountLaw
from pp_ebm.detection.detections import Detections
from pp_ebm.detection.setup import Setup
from pp_ebm.energy import Maps
from pp_ebm.io.rasters import Frame
from pp_ebm.scoring import Scored
from pp_ebm.scoring.calibration import Calibration
from pp_ebm.scoring.classes import classify
from pp_ebm.scoring.explanation import explain
from pp_ebm.scoring.spread import spreads
from pp_ebm.shapes import Point, Shape


@dataclass(frozen=True)
class Candidates:
    """Objects in the view's pixels, on the CPU, with the faint ones under the threshold."""

    rows: Tensor
    """float64 (N, 2 + marks), of the shape `Setup.shape`."""
    scores: Tensor
    columns: dict[str, Tensor]
    """Each (N,); they become `Detections.extras`."""

    @classmethod
    def of(cls, found: Scored, maps: Maps, setup: Setup, threshold: float) -> Self:
        found = found.select(found.scores >= min(threshold, FAINTEST))
        objects, present, columns = found.objects, found.scores >= threshold, {}
        if setup.energy.space.class_count > 1:
            objects, columns["class_score"] = classify(setup.energy, maps, objects, present)
        given = (setup.energy, maps, objects, present)
        each = zip(("x", "y", *setup.energy.space.marks), spreads(*given).unbind(1), strict=True)
        columns |= {f"{name}_sd": spread for name, spread in each if name != "category"} | explain(*given)
        rows = setup.expansion[1](objects.rows, maps) if setup.expansion else objects.rows
        return cls(
            rows.cpu().double(), found.scores.cpu(), {name: each.cpu().double() for name, each in columns.items()}
        )

    def __len__(self) -> int:
        return len(self.scores)

    def select(self, index: Tensor) -> Self:
        return type(self)(self.rows[index], self.scores[index], {k: v[index] for k, v in self.columns.items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        columns = {name: torch.cat([part.columns[name] for part in parts]) for name in parts[0].columns}
        return cls(torch.cat([part.rows for part in parts]), torch.cat([part.scores for part in parts]), columns)


def as_detections(
    found: Candidates, setup: Setup, frame: Frame, names: Sequence[str], calibration: Calibration, threshold: float
) -> Detections:
    """In the pixels of `frame`, the user's image. Candidates under the threshold become its `faint`."""
    extras = {name: column.numpy() for name, column in found.columns.items()}
    extras |= _source_spreads(extras, setup.view.to_source, calibration)
    every = replace(
        _placed(setup.shape, found.rows, found.scores, setup, frame, names),
        extras=extras,
        settings=setup.settings,
        resolution=setup.resolution,
        count_law=CountLaw(**calibration.count_law),
    )
    return every.above(threshold)


def as_points(places: Tensor, scores: Tensor, setup: Setup, frame: Frame, names: Sequence[str]) -> Detections:
    """From places (N, 2) in the view's pixels."""
    return _placed(Point, places, scores, setup, frame, names)


def _placed(
    shape: type[Shape], rows: Tensor, scores: Tensor, setup: Setup, frame: Frame, names: Sequence[str]
) -> Detections:
    rows = shape.transform(rows, torch.from_numpy(setup.view.to_source).double())
    marks = dict(zip(shape.mark_names(), rows[:, 2:].numpy().T, strict=False))
    index = marks.pop("category", np.zeros(len(rows))).astype(int)
    outlines, classes = shape.from_rows(rows).outline().numpy(), np.array(names)[index]
    return Detections(shape.name, rows[:, :2].numpy(), scores.numpy(), marks, outlines, frame, classes, tuple(names))


def _source_spreads(
    columns: dict[str, np.ndarray], to_source: np.ndarray, calibration: Calibration
) -> dict[str, np.ndarray]:
    across, down = np.linalg.norm(to_source[:, :2], axis=1)
    zoom = {"x": across, "y": down, "angle": 1.0}
    names = [name.removesuffix("_sd") for name in columns if name.endswith("_sd")]
    return {
        f"{name}_sd": columns[f"{name}_sd"] * zoom.get(name, (across * down) ** 0.5) * calibration.spreads.get(name, 1)
        for name in names
    }
