"""The image in tiles at halving scales, so that the page decodes only what it shows."""

import itertools
import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from PIL import Image

from pp_ebm.io.rasters import Raster
from pp_ebm.io.rasters.reduced import Reduced, reduced
from pp_ebm.report.page.pieces import Piece, piece

TILE_SIDE = 1024
MOST_PIXELS = 8192**2
"""More are reduced to this, which bounds the memory and the file."""
JPEG = {"quality": 88, "subsampling": 0}
"""Subsampled colour would smear objects a few pixels wide."""


class Level(TypedDict):
    step: float
    """The image's pixels across one of this level's."""
    pieces: list[Piece]


def pyramid(raster: Raster, bounds: Sequence[float]) -> list[Level]:
    """Of the part within left, top, right and bottom. The finest level is first, and the last is one tile."""
    width, height = bounds[2] - bounds[0], bounds[3] - bounds[1]
    side = max(width, height) * min(1.0, math.sqrt(MOST_PIXELS / (width * height)))
    ground = reduced(raster, math.ceil(side), tuple(bounds))
    levels = [_level(ground)]
    while len(levels[-1]["pieces"]) > 1:
        ground = ground._replace(pixels=np.asarray(Image.fromarray(ground.pixels).reduce(2)), step=2 * ground.step)
        levels.append(_level(ground))
    return levels


def _level(ground: Reduced) -> Level:
    to_source, pieces = np.column_stack([np.diag(ground.step), ground.corner]), []
    for top, left in itertools.product(*(range(0, side, TILE_SIDE) for side in ground.pixels.shape[:2])):
        tile = Image.fromarray(ground.pixels[top : top + TILE_SIDE, left : left + TILE_SIDE])
        pieces.append(piece(tile, (left, top, left + tile.width, top + tile.height), to_source, "jpeg", **JPEG))
    return {"step": float(ground.step[0]), "pieces": pieces}
