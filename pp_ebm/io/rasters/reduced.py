"""Reduces part of an image of any size to a small picture, using little memory."""

from typing import NamedTuple

import numpy as np

from pp_ebm.io.rasters.opening import StoredRaster
from pp_ebm.io.rasters.raster import Raster, rescaled

ROWS_PER_READ = 256


class Reduced(NamedTuple):
    """A small picture of part of an image, with its position and scale in that image."""

    pixels: np.ndarray
    """The picture is uint8 (H, W, 3)."""
    valid: np.ndarray
    corner: np.ndarray
    """This is the picture's top-left corner, in the image's pixels."""
    step: np.ndarray
    """One pixel of the picture spans this many pixels of the image, in x and in y."""


def reduced(raster: Raster, side: int, bounds: tuple[float, ...] | None = None) -> Reduced:
    """Return the part of `raster` within `bounds`, reduced so that its longer side is at most about `side` pixels.

    `bounds` are left, top, right and bottom in the image. The file's own overviews are used if it has any.
    """
    size = np.array([raster.frame.width, raster.frame.height])
    box = np.reshape(bounds or (0, 0, *size), (2, 2)).clip(0, size)
    factor = max((box[1] - box[0]).max() / side, 1.0)
    base = raster.coarser(factor) if isinstance(raster, StoredRaster) else raster
    try:
        view = rescaled(base, tuple(size / [base.frame.width, base.frame.height] / factor))
        step = size / [view.frame.width, view.frame.height]
        left, top = (box[0] / step).astype(int).tolist()
        width, height = (np.rint(box[1] / step) - [left, top]).clip(1).astype(int).tolist()
        tops = range(top, top + height, ROWS_PER_READ)
        parts = [_shown(*view.read(left, y, width, min(ROWS_PER_READ, top + height - y))) for y in tops]
    finally:
        if base is not raster:
            base.close()
    pixels, valid = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Reduced(pixels, valid, step * [left, top], step)


def _shown(pixels: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    colours = pixels[:3] if len(pixels) >= 3 else pixels[[0, 0, 0]]
    return np.rint(colours * 255).astype(np.uint8).transpose(1, 2, 0), valid
