"""Reads, through Pillow, the formats that must be decoded whole: PNG, JPEG, BMP, GIF and WebP."""

import struct
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
from PIL import Image

from pp_ebm.io.limits import MAX_PIXELS_IN_MEMORY
from pp_ebm.io.rasters.source import ArraySource
from pp_ebm.utils.errors import UserError

PLUGINS = {"PNG": "Png", "JPEG": "Jpeg", "BMP": "Bmp", "GIF": "Gif", "WEBP": "WebP", "GTiff": "Tiff"}
BAND_NAMES = {"R": "red", "G": "green", "B": "blue", "A": "alpha", "L": "grey"}
DECODING_ERRORS = (OSError, SyntaxError, ValueError, EOFError, struct.error, Image.DecompressionBombError)
ORIENTATION_TAG = 274


def read_picture(path: Path, driver: str) -> ArraySource:
    try:
        with warnings.catch_warnings(action="ignore"), open_picture(path, driver) as image:
            check_size(path, *image.size)
            image.load()
            plain = _plain(image)
            source = ArraySource(np.asarray(plain), tuple(BAND_NAMES[band] for band in plain.getbands()))
            source.orientation = _orientation(image)
    except DECODING_ERRORS as error:
        raise UserError(f"{path}: damaged image ({error}). Copy or export it again.") from None
    return source


def read_orientation(path: Path, driver: str) -> int:
    """Return the EXIF orientation of a file that GDAL decodes, since GDAL ignores it."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            if driver == "PNG":
                with open_picture(path, driver) as image:
                    return _orientation(image)
            if driver != "GTiff":
                return 1
            header = file.read(16)
            tags = ImageFileDirectory_v2(header if header[2] == ord("+") else header[:8])
            file.seek(tags.next)
            tags.load(file)
            return code if (code := tags.get(ORIENTATION_TAG, 1)) in range(1, 9) else 1
    except DECODING_ERRORS:
        return 1


def open_picture(path: Path, driver: str) -> Image.Image:
    """Open a file with its format's own class, so that PP-EBM's pixel limit applies instead of Pillow's global one."""
    plugin = PLUGINS[driver]
    return getattr(import_module(f"PIL.{plugin}ImagePlugin"), f"{plugin}ImageFile")(path)


def check_size(path: Path, width: int, height: int) -> None:
    """Raise a `UserError` if this many pixels are too many to decode at once."""
    if width * height > MAX_PIXELS_IN_MEMORY:
        raise UserError(
            f"{path}: {width}×{height} pixels would be decoded at once, over the limit of "
            f"{MAX_PIXELS_IN_MEMORY:,}. Save it as a tiled GeoTIFF: gdal_translate -co TILED=YES."
        )


def _orientation(image: Image.Image) -> int:
    try:
        code = image.getexif().get(ORIENTATION_TAG, 1)
    except DECODING_ERRORS:  # viewers show an image with broken EXIF as it is stored
        return 1
    return int(code) if code in range(1, 9) else 1


def _plain(image: Image.Image) -> Image.Image:
    """Convert an image to grey or RGB, with alpha if it has transparency."""
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    return image if image.mode == mode else image.convert(mode)
