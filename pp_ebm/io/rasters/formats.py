"""Recognises an image's format from its first bytes, so that GDAL is only given local files of known formats."""

from pathlib import Path

from pp_ebm.utils.errors import UserError

SIGNATURES = {
    "GTiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
    "JP2OpenJPEG": (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51"),
    "BMP": (b"BM",),
    "GIF": (b"GIF87a", b"GIF89a"),
    "WEBP": (b"RIFF",),
}


def header_of(path: Path) -> bytes:
    """Return the first 1024 bytes of a file."""
    if not path.is_file():
        cause = "this is not a file" if path.exists() else "no such file"
        raise UserError(f"{path}: {cause}. Check the path.")
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def driver_of(path: Path) -> str:
    """Return GDAL's name for the format of `path`."""
    header = header_of(path)
    for driver, signatures in SIGNATURES.items():
        if header.startswith(signatures):
            return driver
    if header.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<") and b"<VRTDataset" in header:
        return "VRT"
    cause = "not an image" if header else "the file is empty"
    raise UserError(f"{path}: {cause}. Give a PNG, JPEG, TIFF, JPEG 2000 or VRT file.")
