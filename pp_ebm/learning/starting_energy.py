"""An energy whose mark ranges, reaches and starting values come from the labels. Lengths are in working pixels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from pp_ebm.data.scene import Scene
from pp_ebm.data.survey import nearest_distances
from pp_ebm.energy import Configuration
from pp_ebm.energy.configuration import close_pairs
from pp_ebm.shapes import Point, Shape
from pp_ebm.shapes.oriented import Oriented

MARGIN = 1.4
"""Ranges reach this factor past the labels', as patches are zoomed and other images differ."""
LONGEST_REACH = 48.0
SPACING_KNOTS = 7


def starting_energy(scenes: Sequence[Scene], shape: type[Shape]) -> dict[str, Any]:
    """`marks` and `terms` for a shape with no class."""
    sets = [scene.rows[~scene.difficult, : 2 + len(shape.mark_names())] for scene in scenes]
    labels, sizes = Configuration.of(sets), [name for name in shape.mark_names() if name != "angle"]
    marks = {name: _range(getattr(shape.from_rows(labels.rows), name).numpy()) for name in sizes}
    distances = nearest_distances([rows[:, :2].numpy() for rows in sets])
    closest, usual = np.quantile(distances, [0.01, 0.5]) if len(distances) else (4.0, 16.0)
    near = _rounded(np.clip(1.5 * usual, 8, LONGEST_REACH / 2))
    terms: dict[str, Any] = {"constant": {"weight": -1.5}, "position": {"weight": 2.2}, "presence": {"weight": 0.7}}
    terms |= {name: {"type": "mark", "mark": name} for name in shape.mark_names()}
    terms |= {"size_table": {"mark": sizes[-1]}} if sizes else {}
    terms["hard_core"] = {"reach": _rounded(np.clip(closest / 2, 1.5, 4))}
    if shape is not Point:
        terms["summed_overlap"] = _overlap(labels, shape)
    terms["distance_table"] = {"reach": near, "curve": _spacing(labels, near)}
    terms["crowd"] = {"reach": _rounded(np.clip(3 * usual, 24, LONGEST_REACH))}
    return {"marks": marks, "terms": terms | ({"pair_table": {"reach": near}} if issubclass(shape, Oriented) else {})}


def with_classes(energy: dict[str, Any], count: int) -> dict[str, Any]:
    """The energy with a class mark, its data term and its prior, if there are several classes."""
    if count == 1:
        return energy
    terms = {"category": {"type": "mark", "mark": "category"}, "same_class": {"weight": 0.3}}
    marks = energy.get("marks", {}) | {"category": {"low": 0, "high": count}}
    return energy | {"marks": marks, "terms": terms | energy["terms"]}


def _range(values: np.ndarray) -> dict[str, Any]:
    low, high = np.quantile(values, [0.005, 0.998]).clip(min=1.0)
    return {"low": _rounded(low / MARGIN), "high": _rounded(high * MARGIN), "log": True}


def _overlap(labels: Configuration, shape: type[Shape]) -> dict[str, float]:
    """Allow what nearly all overlapping labels share, and a little more."""
    reach = _rounded(np.clip(np.quantile(shape.from_rows(labels.rows).axes[1].numpy(), 0.95), 4, LONGEST_REACH))
    i, j = close_pairs(labels, labels, reach)
    a, b = shape.from_rows(labels.rows[i[i < j]]), shape.from_rows(labels.rows[j[i < j]])
    shares = (a.intersection(b) / torch.minimum(a.area, b.area).clamp(min=1e-6)).numpy()
    usual = np.quantile(shares[shares > 0], 0.95) if (shares > 0).any() else 0.0
    return {"weight": 30.0, "allowed": _rounded(np.clip(usual + 0.1, 0.3, 0.7)), "reach": reach}


def _spacing(labels: Configuration, reach: float) -> list[float]:
    """Half of minus the log pair correlation, where pairs are rarer than on average: each pair counts twice."""
    i, j = close_pairs(labels, labels, reach)
    distances = (labels.rows[i[i < j], :2] - labels.rows[j[i < j], :2]).norm(dim=1).numpy()
    edges = np.clip((np.arange(SPACING_KNOTS + 1) - 0.5) / (SPACING_KNOTS - 1), 0, 1)
    counts, even = np.histogram(distances / reach, edges)[0], len(distances) * np.diff(edges**2)
    return [_rounded(value) for value in np.log((even + 1) / (counts + 1)).clip(min=0) / 2]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
