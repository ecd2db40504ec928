"""Reads YOLO boxes, oriented boxes and polygons. Each line has a class number, then fractions of the image's size."""

from pathlib import Path

from pp_ebm.io.labels.geometry import polygon, rectangle
from pp_ebm.io.labels.labels import Entry, Label, number, reading
from pp_ebm.io.labels.text import read_text
from pp_ebm.utils.errors import UserError


def looks_like_yolo(words: list[str]) -> bool:
    try:
        values = [number(word) for word in words]
    except ValueError:
        return False
    return words[0].isdecimal() and (len(values) in (5, 6) or (len(values) > 6 and max(values[1:]) <= 2))


def read_yolo(path: Path, rows: list[tuple[str, list[str]]]) -> list[Entry]:
    entry, names = Entry(path, path.stem, space="fractions"), _class_names(path)
    for place, words in rows:
        with reading(path, place):
            if not looks_like_yolo(words):
                raise ValueError("expected a class number, then a box or corners as fractions of the image")
            values = [number(word) for word in words[1:]]
            score = values.pop() if len(values) % 2 else None
            if max(values) > 2:
                raise ValueError("YOLO's coordinates are fractions of the image, and these look like pixels")
            shape = rectangle(*values) if len(values) == 4 else polygon(values)
            entry.objects.append(Label(shape, names.get(int(words[0]), words[0]), score=score))
    return [entry]


def _class_names(path: Path) -> dict[int, str]:
    """Read the class names from the nearest `classes.txt`, `obj.names`, `data.yaml` or `dataset.yaml`."""
    for folder in path.absolute().parents[:3]:
        for file in (folder / name for name in ("classes.txt", "obj.names", "data.yaml", "dataset.yaml")):
            if file.is_file() and file.suffix == ".yaml":
                return _yaml_names(file)
            if file.is_file():
                return dict(enumerate(line.strip() for line in read_text(file).strip().split("\n")))
    return {}


def _yaml_names(path: Path) -> dict[int, str]:
    import yaml

    try:
        with reading(path):
            names = yaml.safe_load(read_text(path)).get("names", {})
            pairs = names.items() if isinstance(names, dict) else enumerate(names)
            return {int(index): str(name) for index, name in pairs if isinstance(name, str | int)}
    except (yaml.YAMLError, RecursionError):
        raise UserError(f"{path}: broken YAML. Correct it, or list the classes in classes.txt.") from None
