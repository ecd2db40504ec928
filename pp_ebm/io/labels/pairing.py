"""Finds the label files of a folder, and the image that each belongs to."""

import logging
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from pp_ebm.io.labels.detect_format import LABEL_SUFFIXES, read_entries
from pp_ebm.io.labels.dota import read_task1
from pp_ebm.io.labels.labels import Entry, LabelledImage, Labels
from pp_ebm.io.labels.to_pixels import Classes, pick_classes, place
from pp_ebm.io.rasters.finding import is_image, is_mask, unique_names, walk
from pp_ebm.utils.errors import UserError

log = logging.getLogger(__name__)

NOT_LABELS = ("classes.txt", "summary.csv", "detections.txt", ".aux.xml", "readme.txt", "license.txt")
RESULT_PATTERNS = ("*.csv", "Task1_*.txt", "*.geojson", "*.gpkg", "*.json", "*.mask.*")


def read_labelled(root: str | Path, classes: Classes = None) -> list[LabelledImage]:
    """Read the labelled images of a folder, in any supported label format.

    Args:
        root: A folder with images and labels, or one label file, whose images are looked for in its folder.
        classes: A list of the classes to keep, or a mapping that merges them, such as
            `{"vehicle": ["car", "truck"]}`. By default every class is kept.

    Returns:
        One item for each image that has labels, with its `path`, its `name` and its `labels` in upright pixels.
        Images without labels are left out, with a warning.

    Raises:
        UserError: There are no images or no labels, or a label file is malformed.
    """
    labels, images = read_labels(root, classes)
    if not images:
        raise UserError(f"{root}: it has labels but no images. Put them in the same folder, or in images/.")
    return [LabelledImage(images[name], labels[name], name) for name in labels]


def read_labels(root: str | Path, classes: Classes = None) -> tuple[dict[str, Labels], dict[str, Path]]:
    """Return the labels and the image paths, both by image name. There may be no images at all."""
    root = _existing(root)
    folder = root if root.is_dir() else root.parent
    files = [*walk(folder)]
    paths = [file for file in files if is_image(file) and not is_mask(file.relative_to(folder))]
    images = dict(zip(unique_names(paths), paths, strict=True))
    candidates = _label_files(files, folder, paths) if root.is_dir() else [root]
    labels = _pair([entry for file in candidates for entry in read_entries(file) or []], images)
    if not labels:
        raise UserError(f"{root}: found no labels for its images. See docs/files.md for formats and columns.")
    if missing := [path.name for name, path in images.items() if name not in labels]:
        log.warning("%s: left out %s with no labels. An empty label file means no objects.", root, _few(missing))
    return dict(zip(labels, pick_classes([*labels.values()], classes), strict=True)), images


def read_detections(path: str | Path, images: Mapping[str, Path]) -> dict[str, Labels]:
    """Return the detections by image name, from a result file or from one format in a result folder."""
    path = _existing(path)
    choices = (sorted({*path.glob(pattern)} - {path / "summary.csv"}) for pattern in RESULT_PATTERNS)
    files = next(filter(None, choices), []) if path.is_dir() else [path]
    read = [read_task1(file) if file.suffix.lower() == ".txt" else read_entries(file) for file in files]
    if all(entries is None for entries in read):
        raise UserError(f"{path}: no detections found. Give a result folder, a CSV or DOTA Task 1 lines.")
    merged: dict[str, Entry] = {}
    for entry in (entry for entries in read for entry in entries or []):
        if (first := merged.setdefault(entry.image, entry)) is not entry:  # Task 1 has a file for each class
            first.objects += entry.objects
    return _pair([*merged.values()], images)


def _existing(path: str | Path) -> Path:
    if not (path := Path(path).expanduser()).exists():
        raise UserError(f"{path}: no such file or folder. Check the path.")
    return path


def _label_files(files: list[Path], folder: Path, images: list[Path]) -> list[Path]:
    stems = {_key(image.stem) for image in images} | {_key(name) for name in unique_names(images)}

    def holds_labels(file: Path) -> bool:
        if file.name.lower().endswith(NOT_LABELS) or file.name.startswith("Task1_"):
            return False
        if file.suffix.lower() == ".txt" and images:
            return _key(file.stem) in stems
        return file.suffix.lower() in LABEL_SUFFIXES or is_mask(file.relative_to(folder))

    return [file for file in files if holds_labels(file)]


def _pair(entries: list[Entry], images: Mapping[str, Path]) -> dict[str, Labels]:
    """Assign each entry to its image and convert it to pixels. A map layer that names no image applies to all."""
    index = defaultdict(set)
    for name, path in images.items():
        for alias in (name, path.name, path.stem):
            index[_key(alias)].add(name)
    entries_per_file = Counter(entry.file for entry in entries)
    chosen: dict[str, tuple[Entry, bool]] = {}
    orphans = []
    for entry in entries:
        given = Path(entry.image.replace("\\", "/"))
        aliases = [given.name, given.stem if is_image(given) else ""]
        aliases += [entry.file.stem] if entries_per_file[entry.file] == 1 else []
        named = next((index[_key(alias)] for alias in (entry.image, *aliases) if _key(alias) in index), set())
        shared = not named and entry.space not in ("pixels", "fractions")
        names = [_nearest(entry, given, named, images)] if named else [*images] if shared else []
        if not names and images:
            orphans.append(given.name)
        for name in names if images else [aliases[1] or given.name]:
            if name in chosen:
                raise UserError(f"{name}: labelled in {chosen[name][0].file} and {entry.file}. Keep just one.")
            chosen[name] = entry, shared
    if orphans:
        log.warning("Skipping the objects of %s that could not be found.", _few(orphans))
    return {name: place(entry, images.get(name), shared) for name, (entry, shared) in sorted(chosen.items())}


def _nearest(entry: Entry, given: Path, names: set[str], images: Mapping[str, Path]) -> str:
    """Choose, among images of the same name, the one that shares most folder names (train/, val/) with the labels."""
    folders = Counter(entry.file.parent.parts + given.parent.parts)
    closeness = {name: (folders & Counter(images[name].parent.parts)).total() for name in sorted(names)}
    best = [name for name in closeness if closeness[name] == max(closeness.values())]
    if len(best) > 1:
        raise UserError(f"{entry.file}: may label {images[best[0]]} or {images[best[1]]}. Rename one image.")
    return best[0]


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _few(names: Iterable[str]) -> str:
    """Return a phrase that counts the images and names the first three."""
    names = [*names]
    return f"{len(names)} image{'s' * (len(names) > 1)} ({', '.join(names[:3])}{', ...' * (len(names) > 3)})"
