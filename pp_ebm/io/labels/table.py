"""Reads CSV tables of boxes or points, including PP-EBM's own result tables."""

import csv
import io
import re
from pathlib import Path

import shapely

from pp_ebm.io.labels import geometry
from pp_ebm.io.labels.labels import UNNAMED_CLASS, Entry, Label, flag, number, reading
from pp_ebm.io.labels.text import read_text
from pp_ebm.utils.errors import UserError

SYNONYMS = {
    "image": ("imagepath", "imagename", "filename", "file", "imageid", "path"),
    "class": ("label", "classname", "category", "species"),
    "score": ("confidence",),
    "outline": ("wkt", "geometry"),
    "x": ("cx", "xcenter", "centerx", "xcentre"),
    "y": ("cy", "ycenter", "centery", "ycentre"),
    "xmin": ("x1", "left"),
    "ymin": ("y1", "top"),
    "xmax": ("x2", "right"),
    "ymax": ("y2", "bottom"),
    "width": ("w",),
    "height": ("h",),
    "lon": ("longitude",),
    "lat": ("latitude",),
}
COLUMNS = {synonym: name for name, synonyms in SYNONYMS.items() for synonym in synonyms}
BOX = ("xmin", "ymin", "xmax", "ymax")
CORNERS = (*BOX, "x3", "y3", "x4", "y4")
HEADER_SEARCH_LINES = 30


def read_table(path: Path) -> list[Entry] | None:
    """Return an entry for each image in a table, or None if no header row names coordinate columns."""
    lines = read_text(path).split("\n")
    if not any(line.strip() for line in lines):
        return [Entry(path, path.stem)]
    if (found := _find_header(lines)) is None:
        return None
    start, delimiter, header = found
    space = "EPSG:4326" if {"lon", "lat"} <= {*header} and not {"x", "xmin"} & {*header} else "pixels"
    entries = {} if "image" in header else {path.stem: Entry(path, path.stem, space=space)}
    body = "\n".join(lines[start + 1 :])
    ambiguous = _ambiguous_separator(body, delimiter)
    rows = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in rows:
            if not "".join(cells).strip() or _names(cells) == header:
                continue
            with reading(path, f"line {start + 1 + rows.line_num}"):
                row = _row(header, cells)
                if ambiguous:
                    _refuse_thousands(row, ambiguous)
                image = row.get("image", path.stem)
                entries.setdefault(image, Entry(path, image, space=space)).objects.extend(_labels(row))
    except csv.Error as error:
        raise UserError(f"{path}, line {start + 1 + rows.line_num}: {error}. Check its quotes.") from None
    return [*entries.values()]


def _names(cells: list[str]) -> list[str]:
    """Normalise column names, and replace each synonym unless its standard name is present too."""
    plain = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    return [name if COLUMNS.get(name) in plain else COLUMNS.get(name, name) for name in plain]


def _find_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the header's line index, its delimiter and its column names, or None if there is no header."""
    for index, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        for delimiter in ",;\t|":
            header = _names(line.split(delimiter))
            if any({*needed} <= {*header} for needed in (BOX, ("x", "y"), ("lon", "lat"), ("outline",))):
                return index, delimiter, header
    return None


def _row(header: list[str], cells: list[str]) -> dict[str, str]:
    if len(cells) < len(header) - header.count("") or "".join(cells[len(header) :]).strip():
        raise ValueError(f"{len(cells)} values under {len(header)} column names")
    texts = (re.sub(r"^'(?=[=+\-@'\t])", "", cell.strip()) for cell in cells)  # undo the writer's formula escape
    row = dict(zip(header, texts, strict=False))
    if row.get("image") == "":
        raise ValueError("the image name is empty")
    return row


def _ambiguous_separator(body: str, delimiter: str) -> str | None:
    """Return the character that could be either a thousands separator or a decimal mark in this table, if any.

    In a comma-separated table, a quoted "1,040" is ambiguous. So is 1.040 in a table that has decimal commas.
    """
    if delimiter == ",":
        return ","
    return "." if re.search(rf"(?:^|[{delimiter}])-?\d+,\d+(?:$|[{delimiter}])", body, re.MULTILINE) else None


def _refuse_thousands(row: dict[str, str], mark: str) -> None:
    for name in (*CORNERS, "x", "y"):
        if re.fullmatch(rf"-?[1-9]\d{{0,2}}[{mark}]\d{{3}}", row.get(name, "")):
            raise ValueError(f"the '{mark}' in {row[name]!r} may mark thousands or decimals")


def _labels(row: dict[str, str]) -> list[Label]:
    """Return the row's label, or none if the row only lists an empty image (blank coordinates or a box of zeros)."""
    if not any(row.get(name) for name in (*BOX, "x", "y", "lon", "lat", "outline")):
        return []
    if all(row.get(name) in ("0", "0.0") for name in BOX):
        return []
    score = number(row["score"]) if row.get("score") else None
    return [Label(_geometry(row), row.get("class") or UNNAMED_CLASS, flag(row.get("difficult")), score)]


def _geometry(row: dict[str, str]) -> shapely.Geometry:
    if {*CORNERS} <= {*row}:
        return geometry.polygon(row[name] for name in CORNERS)
    if {*BOX} <= {*row}:
        return geometry.box(*(row[name] for name in BOX))
    if row.get("outline"):
        if row["outline"].upper().count("COLLECTION"):
            raise ValueError("expected a point or a polygon")
        return geometry.repaired(shapely.from_wkt(row["outline"]))
    if "x" not in row:
        return geometry.point(row["lon"], row["lat"])
    if {"width", "length"} <= {*row}:
        make = geometry.ellipse if row.get("shape") == "ellipse" else geometry.rectangle
        return make(row["x"], row["y"], row["length"], row["width"], row["angle"])
    if {"width", "height"} <= {*row}:
        raise ValueError("x, y with width and height may be a corner or a centre; use xmin, ymin, xmax, ymax")
    if "radius" in row:
        return geometry.ellipse(row["x"], row["y"], *[2 * number(row["radius"])] * 2)
    return geometry.point(row["x"], row["y"])
