"""CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely

from pp_ebm.detection.detections import Detections
from pp_ebm.io.results.sink import Sink

DIGITS = 12


class CsvSink(Sink):
    def add(self, found: Detections) -> None:
        path, columns = self.path(".csv"), found.columns()
        if found.shape == "contour":
            columns["outline"] = shapely.to_wkt(found.polygons(), rounding_precision=3)
        if not path.exists():
            write_rows(path, [columns])
        cells = (plain(each) if each.dtype.kind == "f" else map(_inert, each.tolist()) for each in columns.values())
        _write(path, "a", zip(*cells, strict=True))


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    _write(path, "w", (map(_inert, row) for row in rows))


def plain(column: np.ndarray) -> list:
    """Python values: 12 significant digits, and None for what is not finite."""
    if column.dtype.kind != "f":
        return column.tolist()
    values = column.astype(float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(np.abs(values)))).clip(0, 300)
        rounded = np.rint(values * scale) / scale
    return (rounded if (finite := np.isfinite(values)).all() else np.where(finite, rounded, np.array(None))).tolist()


def _write(path: Path, mode: str, rows: Iterable[Iterable[object]]) -> None:
    with path.open(mode, newline="", encoding="utf-8", errors="replace") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def _inert(cell: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith((*"=+-@'\t\r",)) else cell
