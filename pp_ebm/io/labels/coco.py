"""COCO: polygons, run-length masks or boxes. Crowds count as difficult."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pp_ebm.io.labels.geometry import point, polygon, rectangle
from pp_ebm.io.labels.labels import Entry, Label, flag, number, reading
from pp_ebm.io.pixels import trace
from pp_ebm.io.rasters.pillow import check_size


def read_coco(path: Path, document: dict[str, Any]) -> list[Entry]:
    names = {item["id"]: str(item["name"]) for item in document.get("categories", [])}
    entries = {item["id"]: Entry(path, str(item["file_name"]), size=_size(item)) for item in document["images"]}
    for index, item in enumerate(document["annotations"], 1):
        with reading(path, f"annotation {index}"):
            name = names.get(item["category_id"], str(item["category_id"]))
            score = number(item["score"]) if "score" in item else None
            label = Label(_geometry(item, path), name, flag(item.get("iscrowd")), score)
            if item["image_id"] not in entries:
                raise ValueError(f"image_id {item['image_id']} is not among the images")
            entries[item["image_id"]].objects.append(label)
    return [*entries.values()]


def _size(image: dict[str, Any]) -> tuple[float, float]:
    return number(image.get("width") or 0), number(image.get("height") or 0)


def _geometry(item: dict[str, Any], path: Path) -> shapely.Geometry:
    if isinstance(outline := item.get("segmentation"), dict):
        return _from_runs(outline, path)
    if outline:
        parts = [polygon(part) for part in outline]
        return parts[0] if len(parts) == 1 else shapely.union_all(parts)
    left, top, width, height = map(number, item["bbox"])
    if width == height == 0:
        return point(left, top)
    degrees = number((item.get("attributes") or {}).get("rotation", 0))  # as CVAT exports rotated boxes
    return rectangle(left + width / 2, top + height / 2, width, height, np.radians(degrees))


def _from_runs(mask: dict[str, Any], path: Path) -> shapely.Geometry:
    height, width = map(int, mask["size"])
    check_size(path, width, height)
    runs = _decompress(mask["counts"]) if isinstance(mask["counts"], str) else mask["counts"]
    if min(runs) < 0 or sum(runs) != width * height:
        raise ValueError("its run lengths do not fill the mask")
    pixels = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(width, height).T
    rows, columns = np.nonzero(pixels)
    top, left = rows.min(), columns.min()
    return trace(pixels[top : rows.max() + 1, left : columns.max() + 1], left, top)[1]


def _decompress(text: str) -> list[int]:
    """Five bits a character, signed, and from the fourth run on relative to the last but one."""
    runs: list[int] = []
    value = shift = 0
    for code in (ord(character) - 48 for character in text):
        value, shift = value | (code & 31) << shift, shift + 5
        if shift > 64:
            raise ValueError("its run lengths are damaged")
        if not code & 32:
            value -= 1 << shift if code & 16 else 0
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs
