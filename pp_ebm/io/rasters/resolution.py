"""Bring an image to a model's ground resolution, and say what was done."""

import logging

from pp_ebm.errors import UserError
from pp_ebm.io.limits import MAX_ENLARGEMENT
from pp_ebm.io.rasters.frame import Frame
from pp_ebm.io.rasters.raster import Raster, rescaled

log = logging.getLogger(__name__)

CLOSE_ENOUGH = 0.1
SQUARE_ENOUGH = 0.02
DOUBTFUL_ENLARGEMENT = 2.05
DOUBTFUL_REDUCTION = 100.0


def resampled(raster: Raster, gsd: float) -> Raster:
    """`raster` with square pixels of `gsd` metres; itself if it is close already or has no ground size."""
    frame = raster.frame
    if frame.pixel_size is None or close_enough(frame.pixel_size, gsd):
        return raster
    across, down = frame.pixel_size[0] / gsd, frame.pixel_size[1] / gsd
    found = f"{frame.name}: {_pixel_size(frame)}, and the model works at {gsd:.3g} m"
    advice = "If that size is wrong, give gsd= in metres a pixel."
    if max(across, down) > MAX_ENLARGEMENT:
        raise UserError(f"{found}, so its objects cannot be seen. {advice}")
    if max(across, down) > DOUBTFUL_ENLARGEMENT:
        log.warning("%s, so expect missed objects. %s", found, advice)
    elif min(across, down) < 1 / DOUBTFUL_REDUCTION:
        log.warning("%s, which leaves very few pixels. %s", found, advice)
    return rescaled(raster, (across, down))


def describe_resolution(frame: Frame, gsd: float) -> str:
    """A phrase on the resolution that `resampled` uses or assumes for this image."""
    if frame.pixel_size is None:
        return f"assumed {gsd:.3g} m a pixel (set gsd= if it is not)"
    return _pixel_size(frame) + ("" if close_enough(frame.pixel_size, gsd) else f", resampled to {gsd:.3g} m")


def close_enough(size: tuple[float, float], gsd: float) -> bool:
    square = abs(size[0] / size[1] - 1) <= SQUARE_ENOUGH
    return square and all(abs(side / gsd - 1) <= CLOSE_ENOUGH for side in size)


def _pixel_size(frame: Frame) -> str:
    sides = dict.fromkeys(f"{side:.3g}" for side in frame.pixel_size or ())
    return f"{'×'.join(sides)} m a pixel from {frame.pixel_size_source}"
