"""Formats that GDAL reads by windows: TIFF, JPEG 2000, VRT, and PNG of 16 bits."""

import threading
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from pp_ebm.errors import UserError
from pp_ebm.io.limits import MAX_BANDS, MAX_SIDE
from pp_ebm.io.rasters.pillow import check_size, read_orientation
from pp_ebm.io.rasters.source import USUAL_BANDS, Source

GDAL_ERRORS = (RasterioError, CPLE_BaseError, ValueError)
COLOURS = {"red", "green", "blue", "alpha", "nir"}


def _environment() -> rasterio.Env:
    # A second line of defence behind `check_local`: no name passes this filter on remote files.
    return rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none", GDAL_CACHEMAX=256 * 1024**2)


def _damaged(path: Path, error: Exception) -> UserError:
    cause = " ".join(str(error.__cause__ or error).split())
    return UserError(f"{path}: damaged image ({cause}). Copy or export it again.")


def open_dataset(path: Path, driver: str) -> rasterio.DatasetReader:
    try:
        with _environment(), warnings.catch_warnings(action="ignore"):
            return rasterio.open(path.absolute(), driver=driver)
    except GDAL_ERRORS as error:
        raise _damaged(path, error) from None


def copy_georeferencing(dataset: rasterio.DatasetReader, source: Source) -> None:
    transform = dataset.transform
    if not (transform.is_identity or transform.is_degenerate) and np.isfinite(tuple(transform)).all():
        source.transform, source.crs = transform, dataset.crs or None


class GdalSource(Source):
    def __init__(self, path: Path, driver: str) -> None:
        self._path, self._lock = path, threading.Lock()
        self._dataset = dataset = open_dataset(path, driver)
        self.width, self.height, self.nodata = dataset.width, dataset.height, dataset.nodata
        try:
            self._check()
            with _environment():
                self._palette = self._read_palette()
                self._has_mask = dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]
                self.band_names = self._name_bands()
                copy_georeferencing(dataset, self)
        except (UserError, *GDAL_ERRORS) as error:
            dataset.close()
            raise (error if isinstance(error, UserError) else _damaged(path, error)) from None
        self.dtype = np.dtype(dataset.dtypes[0] if self._palette is None else np.uint8)
        self.orientation = read_orientation(path, driver)

    def read(self, bands: Sequence[int], rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        window = Window.from_slices(rows, columns)
        alpha = self._opaque(bands)
        # Nodata is a matter of all the bands, whichever are chosen.
        everything = self.nodata is not None or self._palette is not None
        needed = [band for band in range(self._dataset.count) if everything or band in (*bands, alpha)]
        try:
            with self._lock, _environment():
                stored = self._dataset.read([band + 1 for band in needed], window=window)
                mask = self._dataset.read_masks(1, window=window) if self._has_mask else None
        except GDAL_ERRORS as error:
            raise _damaged(self._path, error) from None
        valid = np.ones(stored.shape[1:], bool) if mask is None else mask > 0
        if self.nodata is not None:
            valid &= (stored[[band != alpha for band in needed]] != self.nodata).any(axis=0)
        if self._palette is not None:
            stored, needed = self._palette.take(stored[0], axis=1, mode="clip"), [0, 1, 2, 3]
        if alpha is not None:
            valid &= stored[needed.index(alpha)] > 0
        return stored[[needed.index(band) for band in bands]], valid

    def close(self) -> None:
        with self._lock:
            self._dataset.close()

    def _check(self) -> None:
        dataset = self._dataset
        if max(self.width, self.height) > MAX_SIDE or not 0 < dataset.count <= MAX_BANDS:
            raise UserError(
                f"{self._path}: {self.width}×{self.height} pixels in {dataset.count} bands is outside the "
                f"limits of {MAX_SIDE:,} a side and 1 to {MAX_BANDS} bands. Export the part that you need."
            )
        if "complex" in dataset.dtypes[0] or len({*dataset.dtypes}) > 1:
            raise UserError(f"{self._path}: its bands are complex or of mixed types. Convert them to Float32.")
        check_size(self._path, *(dataset.shape if dataset.driver == "PNG" else dataset.block_shapes[0])[::-1])

    def _read_palette(self) -> np.ndarray | None:
        """Red, green, blue and alpha (4, entries)."""
        if self._dataset.colorinterp[0] != ColorInterp.palette:
            return None
        return np.array([colour for _, colour in sorted(self._dataset.colormap(1).items())], np.uint8).T

    def _name_bands(self) -> tuple[str, ...]:
        dataset = self._dataset
        if self._palette is not None:
            return ("red", "green", "blue", "alpha")
        colours = [each.name if each.name in COLOURS else "" for each in dataset.colorinterp]
        described = [(text or "").strip().lower() for text in dataset.descriptions]
        # Writers tag the first bands as RGB by default; a description is someone's choice.
        ordered = (described, colours) if COLOURS & {*described} else (colours, described)
        names = tuple(first or second for first, second in zip(*ordered, strict=True))
        return names if any(names) or dataset.count > 3 else USUAL_BANDS[dataset.count]
