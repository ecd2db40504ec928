"""Builds the outputs that the network should give for a labelled patch."""

import numpy as np
import torch
from torch import Tensor

from pp_ebm.shapes import ObjectSpace
from pp_ebm.shapes.footprint import footprint

HEAT_SIGMA = 0.8
FIELD_REACH = 8.0
MARK_SIGMA = 1.6
MARK_STRIDE = 2
CORE_SHARE = (0.35, 0.25)
"""The semi-axes of an object's core, as fractions of its width and length."""
CORE_MINIMUM = 1.6


def build_targets(rows: Tensor, difficult: Tensor, space: ObjectSpace, size: int) -> dict[str, Tensor]:
    """Build the training targets of a square patch of side S = `size`, from rows in the patch's pixels.

    - `field` (2, S, S): unit vectors to the nearest centre, within `FIELD_REACH` pixels of it.
    - `heat` (S, S): a Gaussian at each centre.
    - `presence` (S, S): 1 in an object's core, where a detection would be a true positive.
    - `weight` (S, S): 0 near a difficult object and away from all others, and 1 elsewhere.
    - `marks` (S/2, S/2, marks) in unit coordinates, and their `mark_weight` (S/2, S/2).
    """
    sure = torch.cat([rows[~difficult], _far_object(space)])
    dx, dy, nearest = _nearest(sure, size, 1)
    distance = np.sqrt(dx * dx + dy * dy)
    core = _core_radius(sure, dx, dy, nearest, space)
    weight = np.ones_like(core)
    if difficult.any():
        weight[(_core_radius(rows[difficult], *_nearest(rows[difficult], size, 1), space) < 2.5) & (core >= 1.5)] = 0
    mark_dx, mark_dy, mark_nearest = _nearest(sure, size, MARK_STRIDE)
    targets = {
        "field": np.stack([dx, dy]) * ((distance < FIELD_REACH) / np.maximum(distance, 0.5)),
        "heat": _gaussian(distance**2, HEAT_SIGMA, cut=5),
        "presence": np.clip(2.5 - 2 * core, 0, 1),
        "weight": weight,
        "marks": space.to_unit(sure)[:, 2:].numpy()[mark_nearest],
        "mark_weight": _gaussian(mark_dx**2 + mark_dy**2, MARK_SIGMA, cut=2.5),
    }
    return {name: torch.from_numpy(values) for name, values in targets.items()}


def _far_object(space: ObjectSpace) -> Tensor:
    """Return a dummy object far outside the patch, so that an empty patch also has a nearest object."""
    return space.from_unit(torch.tensor([[-1e3, -1e3] + [0.5] * len(space.ranges)]))


def _gaussian(squared: np.ndarray, sigma: float, cut: float) -> np.ndarray:
    squared = squared / sigma**2
    return np.exp(-0.5 * np.minimum(squared, cut**2)) * (squared < cut**2)


def _nearest(rows: Tensor, size: int, stride: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the x and y offsets from each pixel to its nearest centre, and that object's index."""
    steps = (np.arange(size // stride, dtype=np.float32) + 0.5) * stride
    x, y = rows[:, :2].numpy().T
    nearest = (np.square(x - steps[:, None])[None] + np.square(y - steps[:, None])[:, None]).argmin(-1)
    return x[nearest] - steps, y[nearest] - steps[:, None], nearest


def _core_radius(rows: Tensor, dx: np.ndarray, dy: np.ndarray, nearest: np.ndarray, space: ObjectSpace) -> np.ndarray:
    """Return each pixel's distance from its nearest centre, scaled to be 1 on the edge of that object's core."""
    axes = footprint(space.shape.from_rows(rows)).axes
    width, length, angle = (np.full(len(rows), np.asarray(value), np.float32) for value in axes)
    half_width = np.maximum(CORE_SHARE[0] * width, CORE_MINIMUM)
    cos, sin = np.cos(angle)[nearest], np.sin(angle)[nearest]
    along = (dx * cos + dy * sin) / np.maximum(CORE_SHARE[1] * length, half_width)[nearest]
    across = (dy * cos - dx * sin) / half_width[nearest]
    return np.sqrt(along * along + across * across)
