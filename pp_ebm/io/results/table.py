"""CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely

from pp_ebm.detection.detections import Detections


def write_csv(found: Detections, path: Path) -> None:
    columns = found.columns()
    if found.shape == "contour":
        columns["outline"] = shapely.to_wkt(found.polygons(), rounding_precision=3)
    write_rows(path, [[*columns], *zip(*map(plain, columns.values()), strict=True)])


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_inert, row) for row in rows)


def plain(column: np.ndarray) -> list:
    """Python values: 12 significant digits, and None for what is not finite."""
    if column.dtype.kind != "f":
        return column.tolist()
    return [float(f"{value:.12g}") if abs(value) < np.inf else None for value in column.tolist()]


def _inert(cell: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith((*"=+-@'\t\r",)) else cell
