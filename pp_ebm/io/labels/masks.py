"""Reads instance masks, in which 0 is background and each other value or colour is one object."""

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
    """Read a mask as object numbers (H, W), with 0 for background and nodata."""
    source = open_source(path)
    try:
        check_size(path, source.width, source.height)
        size = (source.height, source.width) if source.orientation > 4 else (source.width, source.height)
        bands = [index for index, name in enumerate(source.band_names) if name != "alpha"] or [0]
        stored, valid = read_upright(source, bands, 0, 0, *size)
    finally:
        source.close()
    stored = np.where(valid & ~np.isnan(stored).any(axis=0), stored, 0)
    if path.suffix.lower() in (".jpg", ".jpeg") or not _whole(stored):
        raise ValueError("a mask needs exact whole numbers, in a PNG or a TIFF")
    if (stored < 0).any():
        raise ValueError(f"the value {stored.min()} may be an object or background; make it 0 or nodata")
    if (inside := np.any(stored != 0, axis=0)).all():
        raise ValueError("it has no background, which must be 0 or black")
    return _numbered(stored, inside)


def _whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or bool((np.isfinite(values) & (values == np.floor(values))).all())


def _numbered(stored: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Replace each value or colour by its rank, from 1. Packing the values into 32 bits would merge some."""
    ranks = np.zeros(inside.sum(), np.int64)
    for band in stored[::-1]:
        levels, level = np.unique(band[inside], return_inverse=True)
        ranks = np.unique(ranks * len(levels) + level, return_inverse=True)[1]
    numbers = np.zeros(inside.shape, np.int32)
    numbers[inside] = ranks + 1
    return numbers
