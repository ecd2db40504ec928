"""Opens a file, a URL or an array as an upright raster."""

import contextlib
import copy
import logging
import math
from dataclasses import replace

import numpy as np
from affine import Affine

from pp_ebm.io.rasters.bands import Bands, choose_bands
from pp_ebm.io.rasters.formats import driver_of, header_of
from pp_ebm.io.rasters.frame import Frame, measure_pixel
from pp_ebm.io.rasters.georeferencing import copy_georeferencing, sidecars
from pp_ebm.io.rasters.intensity import intensity_range
from pp_ebm.io.rasters.pillow import read_picture
from pp_ebm.io.rasters.raster import Raster
from pp_ebm.io.rasters.source import ArraySource, Source
from pp_ebm.io.rasters.tiff_tags import ome_images, open_tiff, pixel_size_um
from pp_ebm.io.rasters.url import Location, Url, locate
from pp_ebm.io.rasters.vrt import check_local
from pp_ebm.utils.errors import UserError
from pp_ebm.utils.validation import is_number

log = logging.getLogger(__name__)

# EXIF code: whether to reverse the stored rows, to reverse the stored columns, and then to transpose.
ORIENTATIONS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (True, True, False),
    4: (True, False, False),
    5: (False, False, True),
    6: (True, False, True),
    7: (True, True, True),
    8: (False, True, True),
}
PNG_DEPTH_BYTE = slice(24, 25)


def open_raster(source: str | Location | np.ndarray, bands: Bands = None, gsd: float | None = None) -> Raster:
    """Open an image file, a TIFF's URL, or an (H, W) or (H, W, C) array.

    `bands` are numbers from 1 or names, or "all"; the default is red, green and blue, with grey repeated.
    `gsd` is the ground size of a pixel in metres, and overrides the georeferencing's.
    """
    if gsd is not None and not (is_number(gsd) and gsd > 0):
        raise UserError(f"gsd={gsd} is not a size. Give the metres per pixel, such as gsd=0.3.")
    if isinstance(source, np.ndarray):
        return StoredRaster(ArraySource(source), "array", bands, gsd)
    path = locate(source)
    stored = open_source(path)
    try:
        return StoredRaster(stored, path.name, bands, gsd)
    except UserError:
        stored.close()
        raise


def read_frame(path: Location) -> Frame:
    """Return an image's frame, and close the file."""
    source = open_source(path)
    source.close()
    return _frame(source, path.name, None)


def open_source(path: Location) -> Source:
    """Open an image's stored pixels with the decoder for its format, GDAL or Pillow."""
    if isinstance(path, Url):
        return _through_gdal(path, "GTiff")
    driver = driver_of(path)
    deep_png = driver == "PNG" and header_of(path)[PNG_DEPTH_BYTE] == b"\x10"  # Pillow would drop 8 bits
    if deep_png or driver in ("GTiff", "JP2OpenJPEG", "VRT"):
        check_local(path)
        source = _through_gdal(path, driver)
        if driver == "GTiff" and source.crs is None:
            with contextlib.suppress(ValueError), open_tiff(path) as tiff:
                source.pixel_size_um = pixel_size_um(tiff, next(iter(ome_images(tiff, path)), None))
        return source
    picture = read_picture(path, driver)
    if sidecars(path):
        from pp_ebm.io.rasters.gdal import open_dataset

        with open_dataset(path, driver) as dataset:
            copy_georeferencing(dataset, picture, path)
    return picture


def _through_gdal(path: Location, driver: str) -> Source:
    from pp_ebm.io.rasters.gdal import GdalSource

    return GdalSource(path, driver)


class StoredRaster(Raster):
    """A raster that reads a `Source`, turns it upright, selects its bands and scales its intensities."""

    def __init__(self, source: Source, name: str, bands: Bands, gsd: float | None) -> None:
        self._source = source
        self._bands = choose_bands(source.band_names, bands, name)
        self._black, self._white = intensity_range(source, self._bands)
        self.frame = _frame(source, name, gsd)
        self.band_count = len(self._bands)
        self.to_source = np.eye(2, 3)

    def coarser(self, factor: float) -> Raster:
        """Return this raster read from `Source.coarser`. The caller closes the result unless it is `self`."""
        if (source := self._source.coarser(factor)) is self._source:
            return self
        other = copy.copy(self)
        other._source, other.frame = source, _frame(source, self.frame.name, None)
        other.to_source = np.eye(2, 3) * [
            [self.frame.width / other.frame.width],
            [self.frame.height / other.frame.height],
        ]
        return other

    def close(self) -> None:
        self._source.close()

    def _read_inside(self, x: int, y: int, width: int, height: int) -> tuple[np.ndarray, np.ndarray]:
        stored, valid = read_upright(self._source, self._bands, x, y, width, height)
        with np.errstate(over="ignore", invalid="ignore"):
            pixels = stored.astype(np.float32, order="C")
            pixels -= self._black
            pixels /= self._white - self._black
        if stored.dtype.kind == "f":
            valid = valid & np.isfinite(stored).all(axis=0)
        if not valid.all():
            pixels[:, ~valid] = 0
        return np.clip(pixels, 0, 1, out=pixels), np.ascontiguousarray(valid)


def read_upright(
    source: Source, bands: list[int], x: int, y: int, width: int, height: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored values (C, h, w) and the validity (h, w) of a window given in upright pixels."""
    reverse_rows, reverse_columns, transpose = ORIENTATIONS[source.orientation]
    if transpose:
        x, y, width, height = y, x, height, width
    top = source.height - y - height if reverse_rows else y
    left = source.width - x - width if reverse_columns else x

    def turn(array: np.ndarray) -> np.ndarray:
        array = array[..., :: -1 if reverse_rows else 1, :: -1 if reverse_columns else 1]
        return array.swapaxes(-1, -2) if transpose else array

    stored, valid = source.read(bands, slice(top, top + height), slice(left, left + width))
    return turn(stored), turn(valid)


def _frame(source: Source, name: str, gsd: float | None) -> Frame:
    reverse_rows, reverse_columns, transpose = ORIENTATIONS[source.orientation]
    width, height = (source.height, source.width) if transpose else (source.width, source.height)
    transform = source.transform
    if transform is not None:
        transform @= Affine.translation(source.width * reverse_columns, source.height * reverse_rows)
        transform @= Affine.scale(-1 if reverse_columns else 1, -1 if reverse_rows else 1)
        transform @= Affine.permutation() if transpose else Affine.identity()
    frame = _measured(Frame(name, width, height, transform, source.crs), warn=gsd is None)
    if microns := source.pixel_size_um:
        frame = replace(frame, pixel_size_um=(microns[1], microns[0]) if transpose else microns)
    if gsd is None:
        return frame
    if frame.pixel_size and abs(math.log(math.sqrt(math.prod(frame.pixel_size)) / gsd)) > 0.2:
        log.warning("%s: using gsd=%g, though its georeferencing says %.3g m.", name, gsd, frame.pixel_size[0])
    return replace(frame, pixel_size=(float(gsd), float(gsd)), pixel_size_source="gsd=")


def _measured(frame: Frame, warn: bool) -> Frame:
    """Add the pixel size that the georeferencing implies, or drop georeferencing that is unusable."""
    if not frame.georeferenced:
        if frame.transform is not None and warn:
            log.warning("%s: its georeferencing has no map CRS, so no known units. Give gsd=.", frame.name)
        return frame
    try:
        return replace(frame, pixel_size=measure_pixel(frame), pixel_size_source="georeferencing")
    except ValueError as error:
        log.warning("%s: ignoring its georeferencing, as %s. Mend its CRS, or give gsd=.", frame.name, error)
        return replace(frame, transform=None, crs=None)
