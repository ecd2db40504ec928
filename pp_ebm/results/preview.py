"""What `Detections` keeps of its image, so that it can be shown over it."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from PIL import Image

from pp_ebm.io.drawing import COLOURS, draw_outlines
from pp_ebm.io.rasters import Frame, Location, open_raster
from pp_ebm.io.rasters.bands import Bands
from pp_ebm.io.rasters.reduced import Reduced, reduced
from pp_ebm.io.rasters.url import locate
from pp_ebm.utils.errors import UserError

log = logging.getLogger(__name__)

MOST_BYTES = 2 * 2**20
PICTURE_SIDE, BLANK = 900, 40


@dataclass(frozen=True, eq=False)
class PreviewSource:
    """A file's address, which is read only when it is shown; or a small copy of an array."""

    source: Location | np.ndarray
    bands: Bands
    stride: int = 1
    """The copy has one of this many rows, and of this many columns."""

    @classmethod
    def of(cls, image: str | Location | np.ndarray, bands: Bands) -> Self:
        if not isinstance(image, np.ndarray):
            place = locate(image)
            return cls(place.absolute() if isinstance(place, Path) else place, bands)
        stride = math.ceil(math.sqrt(image.nbytes / MOST_BYTES))
        top, left = (min(stride, side) // 2 for side in image.shape[:2])
        return cls(image[top::stride, left::stride].copy(), bands, stride)

    def read(self, side: int) -> Reduced:
        with open_raster(self.source, self.bands) as raster:
            ground = reduced(raster, side)
        return ground._replace(step=ground.step * self.stride)


def preview_image(source: PreviewSource | None, frame: Frame, side: int) -> Reduced:
    """The objects' image, at most `side` long; plain grey if it is not to be had."""
    try:
        return source.read(side) if source else _blank(frame, side)
    except UserError as error:
        log.warning("Showing the objects without their image. %s", error)
        return _blank(frame, side)


def draw_preview(source: PreviewSource | None, frame: Frame, outlines_by_class: Sequence[np.ndarray]) -> Image.Image:
    """Each class has a colour."""
    ground = preview_image(source, frame, PICTURE_SIDE)
    small = Image.fromarray(ground.pixels)
    zoom = PICTURE_SIDE / max(small.size)
    picture = small.resize((round(small.width * zoom), round(small.height * zoom)), Image.Resampling.BICUBIC)
    for index, outlines in enumerate(outlines_by_class):
        placed = outlines / ground.step * np.divide(picture.size, small.size)
        draw_outlines(picture, [*placed], COLOURS[index % len(COLOURS)])
    return picture


def _blank(frame: Frame, side: int) -> Reduced:
    step = max(frame.width / side, frame.height / side, 1)
    size = math.ceil(frame.height / step), math.ceil(frame.width / step)
    return Reduced(np.full((*size, 3), BLANK, np.uint8), np.zeros(size, bool), np.zeros(2), np.full(2, step))
