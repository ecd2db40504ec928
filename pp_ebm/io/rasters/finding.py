"""Finds the images in a folder, and gives each a distinct name."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from pp_ebm.io.manifest import written_by_us
from pp_ebm.io.rasters.url import Location, Url, locate
from pp_ebm.utils.errors import UserError

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".jp2", ".j2k", ".vrt", ".bmp", ".webp", ".gif"}
MASK_FOLDERS = {"masks", "mask"}


def find_images(image: str | Path) -> list[Location]:
    """Return the given file or URL, or the images in a folder and below it, without masks and earlier results."""
    path = locate(image)
    if isinstance(path, Url):
        return [path]
    if not path.exists():
        raise UserError(f"{path}: no such file or folder. Check the path.")
    if not path.is_dir():
        return [path]
    images = [file for file in walk(path) if is_image(file) and not is_mask(file.relative_to(path))]
    ours = {file for folder in {image.parent for image in images} for file in written_by_us(folder)}
    if ours.issuperset(images):
        raise UserError(f"{path}: no images in this folder. Give PNG, JPEG, TIFF, JPEG 2000 or VRT files.")
    return [image for image in images if image not in ours]


def walk(root: Path) -> Iterator[Path]:
    """Yield the visible files in sorted order, following each link once and skipping results and training runs."""
    seen = set()
    for name, folders, files in os.walk(root, followlinks=True):
        folder = Path(name)
        if folder.resolve() in seen or (folder != root and (_holds_results(folder) or _holds_training(folder))):
            folders.clear()
            continue
        seen.add(folder.resolve())
        folders[:] = sorted(each for each in folders if not each.startswith((".", "__MACOSX")))
        yield from (
            folder / file for file in sorted(files) if not (file.startswith(".") or file.endswith(".found.png"))
        )


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES


def is_mask(path: Path) -> bool:
    """Return whether a path names an instance mask, such as `masks/a.png`, `a.mask.png` or `a_mask.png`."""
    in_folder = any(part.lower() in MASK_FOLDERS for part in path.parts[:-1])
    return is_image(path) and (in_folder or path.stem.lower().endswith((".mask", "_mask", "_masks")))


def unique_names(paths: Sequence[Path]) -> list[str]:
    """Name each file by its stem. Where names clash, add the suffix, then the folder, and failing that a number."""
    names = [path.stem for path in paths]
    longer_names = (
        lambda path, _: f"{path.stem}_{path.suffix[1:]}",
        lambda path, _: f"{path.absolute().parent.name}_{path.stem}_{path.suffix[1:]}",
        lambda path, index: f"{path.stem}_{path.suffix[1:]}_{index + 1}",
    )
    attempt = 0
    while max((uses := Counter(name.casefold() for name in names)).values(), default=1) > 1:
        longer = longer_names[min(attempt, 2)]
        names = [
            longer(path, index) if uses[name.casefold()] > 1 else name
            for index, (path, name) in enumerate(zip(paths, names, strict=True))
        ]
        attempt += 1
    return names


def _holds_training(folder: Path) -> bool:
    return (folder / "labels.png").is_file() and any((folder / name).is_dir() for name in ("logs", "checkpoints"))


def _holds_results(folder: Path) -> bool:
    try:
        with (folder / "summary.csv").open("rb") as summary:
            return summary.read(11) == b"image,count"
    except OSError:
        return False
