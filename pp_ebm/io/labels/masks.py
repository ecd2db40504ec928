"""Instance masks: 0 is background, and each other value or colour is one object."""

import logging
from pathlib import Path

import numpy as np
import shapely

from pp_ebm.io.labels.labels import Entry, Label
from pp_ebm.io.pixels import trace
from pp_ebm.io.rasters.opening import open_source, read_upright
from pp_ebm.io.rasters.pillow import check_size

log = logging.getLogger(__name__)


def read_mask(path: Path) -> list[Entry]:
    values = _values(path)
    shapes = [*trace(values).values()]
    if len(shapes) == 1 and shapes[0].geom_type == "MultiPolygon":
        log.warning("%s: the mask has one value, so each connected region is taken as an object.", path)
        shapes = [*shapely.get_parts(shapes[0])]
    image = path.stem.removesuffix(".mask").removesuffix("_masks").removesuffix("_mask")
    return [Entry(path, image, [Label(shape) for shape in shapes], size=(values.shape[1], values.shape[0]))]


def _values(path: Path) -> np.ndarray:
    source = open_source(path)
    try:
        check_size(path, source.width, source.height)
        size = (source.height, source.width) if source.orientation > 4 else (source.width, source.height)
        bands = [0, 1, 2] if len(source.band_names) >= 3 else [0]
        stored, valid = read_upright(source, bands, 0, 0, *size)
    finally:
        source.close()
    if path.suffix.lower() in (".jpg", ".jpeg") or (stored[:, valid] % 1).any():
        raise ValueError("a mask needs exact whole numbers, in a PNG or a TIFF")
    return valid * np.sum([band.astype(np.int32) << 8 * index for index, band in enumerate(stored)], axis=0)
