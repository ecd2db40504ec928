"""Which detections rest on the image, and which on their neighbours (2024, Figure 12)."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pp_ebm.io.rasters.reduced import Reduced, reduced
from pp_ebm.report.overlay import shown_bounds
from pp_ebm.results.detections import Detections
from pp_ebm.results.preview import preview_image
from pp_ebm.utils.errors import UserError

if TYPE_CHECKING:
    from pp_ebm.inference.tiled_image import TiledImage

KINDS = {
    "high": ("#2fd060", "top 25% of intensity"),
    "data": ("#2f9bff", "leans on the image"),
    "prior": ("#ffc61a", "leans on the priors"),
    "low": ("#d45cff", "bottom 15% of intensity"),
}
"""The paper's four groups, in its colours."""
LOW, HIGH = 0.15, 0.75
FORBIDS = -1e5
"""A share under this comes from a hard core."""
SCENE_SIDE, HEIGHT, DPI = 1600, 5.5, 130
SMALLEST_OUTLINE = 0.004
"""Objects under this share of the scene's side are drawn as dots."""


def plot_reasons(found: Detections) -> Figure:
    """The scene, and each object's data share against its prior share, in matching colours."""
    return _figure(found, preview_image(found.preview, found.frame, SCENE_SIDE))


def write_reasons(found: Detections, scene: TiledImage, path: Path) -> None:
    """The `reasons` result format."""
    _figure(found, reduced(scene.raster, SCENE_SIDE, shown_bounds(scene))).savefig(path, dpi=DPI)


def kinds_of(found: Detections) -> np.ndarray:
    """Each object's key (N,) in `KINDS`. As in the paper, the two shares are compared on scales from 0 to 1."""
    if not {"log_intensity", "data", "prior"} <= {*found.extras}:
        raise UserError(f"{found.frame.name}: these detections have no reasons; give those that a Detector made.")
    if not len(found):
        return np.empty(0, str)
    total, data, prior = (_bounded(found.extras[name]) for name in ("log_intensity", "data", "prior"))
    low, high = np.quantile(total, [LOW, HIGH])
    # Priors that only ever penalise are at their best at 0, and hold no object up.
    propped = (_scaled(prior) > _scaled(data)) & (prior > 0)
    return np.select([total > high, total < low, propped], ["high", "low", "prior"], "data")


def _bounded(shares: np.ndarray) -> np.ndarray:
    """What is forbidden is put just under all the rest, which it would otherwise squeeze into a point."""
    allowed = shares[shares > FORBIDS]
    return np.maximum(shares, allowed.min() - 0.1 * np.ptp(allowed) - 0.1 if len(allowed) else FORBIDS)


def _scaled(shares: np.ndarray) -> np.ndarray:
    return (shares - shares.min()) / (np.ptp(shares) or 1)


def _figure(found: Detections, ground: Reduced) -> Figure:
    kinds, aspect = kinds_of(found), float(np.clip(ground.pixels.shape[1] / ground.pixels.shape[0], 0.7, 1.8))
    figure = Figure(figsize=(HEIGHT * (aspect * 0.85 + 0.95), HEIGHT), layout="constrained")
    scene, plane = figure.subplots(1, 2, width_ratios=[aspect, 1])
    _draw_scene(scene, found, np.array([KINDS[kind][0] for kind in kinds]), ground)
    _draw_plane(plane, found, kinds)
    figure.legend(loc="outside lower center", ncols=len(KINDS), frameon=False, markerscale=1.6)
    return figure


def _draw_scene(axes: Axes, found: Detections, colours: np.ndarray, ground: Reduced) -> None:
    (left, top), (width, height) = ground.corner, ground.step * ground.pixels.shape[1::-1]
    axes.imshow(np.uint8(0.75 * ground.pixels), extent=(left, left + width, top + height, top))  # dim, so colours show
    if len(found) and np.median(np.ptp(found.outlines, axis=1)) > SMALLEST_OUTLINE * max(width, height):
        axes.add_collection(PolyCollection([*found.outlines], facecolors="none", edgecolors=colours, linewidths=0.9))
    else:
        axes.scatter(found.centres[:, 0], found.centres[:, 1], c=colours, s=_dot_area(found) / 2, linewidths=0)
    axes.set(xlim=(left, left + width), ylim=(top + height, top), xticks=[], yticks=[])
    axes.set_title(f"{len(found):,} detection{'' if len(found) == 1 else 's'}")


def _draw_plane(axes: Axes, found: Detections, kinds: np.ndarray) -> None:
    data, prior = (_bounded(found.extras[name]) for name in ("data", "prior"))
    for kind, (colour, label) in KINDS.items():
        axes.scatter(data[kinds == kind], prior[kinds == kind], _dot_area(found), colour, linewidths=0)
        axes.scatter([], [], 20, colour, label=f"{label} ({(kinds == kind).sum():,})")
    axes.set(title="Shares of the log Papangelou intensity", xlabel="data terms", ylabel="priors")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)


def _dot_area(found: Detections) -> float:
    return float(np.clip(10_000 / max(len(found), 1), 1, 24))
