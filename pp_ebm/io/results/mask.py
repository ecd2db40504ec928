"""Label images: the pixels of the object in row k of the CSV hold k, and the background 0."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from pp_ebm.detection.detections import Detections
from pp_ebm.errors import UserError
from pp_ebm.io.limits import MAX_PIXELS_IN_MEMORY

MOST_IN_A_PNG = 65_535


def mask_suffix(found: Detections) -> str:
    return ".mask.png" if len(found) <= MOST_IN_A_PNG else ".mask.tif"


def write_mask(found: Detections, path: Path) -> None:
    from rasterio.features import rasterize

    frame = found.frame
    if frame.width * frame.height > MAX_PIXELS_IN_MEMORY:
        raise UserError(f"{frame.name}: too large for a mask, at over {MAX_PIXELS_IN_MEMORY:,} px. Use gpkg.")
    mask = np.zeros((frame.height, frame.width), np.uint16 if len(found) <= MOST_IN_A_PNG else np.int32)
    order = np.argsort(found.scores, kind="stable")  # where objects overlap, the better one is on top
    if len(found):
        with warnings.catch_warnings(action="ignore"):
            rasterize(zip(found.polygons()[order], (order + 1).tolist(), strict=True), out=mask)
    Image.fromarray(mask).save(path, compression="tiff_adobe_deflate")
