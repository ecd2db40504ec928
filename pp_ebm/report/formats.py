"""Lists every output format by its name in `formats=`, both data files and pictures."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pp_ebm.report.overlay import OverlaySink
from pp_ebm.results.detections import Detections
from pp_ebm.results.writers.boxes import Task1Sink, YoloObbSink, YoloSink, merge_task1, write_yolo_classes
from pp_ebm.results.writers.coco import CocoSink, merge_coco
from pp_ebm.results.writers.geojson import GeoJsonSink
from pp_ebm.results.writers.geopackage import GeoPackageSink
from pp_ebm.results.writers.imagej import RoiSetSink
from pp_ebm.results.writers.mask import MaskSink
from pp_ebm.results.writers.qgis import QgisSink
from pp_ebm.results.writers.sink import Sink
from pp_ebm.results.writers.table import CsvSink
from pp_ebm.utils.errors import UserError

if TYPE_CHECKING:
    from pp_ebm.inference.tiled_image import TiledImage

log = logging.getLogger(__name__)

MOST_AT_ONCE = 250_000
"""A format that needs all the candidates at once is skipped if there are more than this, faint ones included."""
BufferedWriter = Callable[[Detections, "TiledImage", Path], None]
"""Such a function writes one file from all of an image's detections. The `TiledImage` gives it the open `raster`, and
the `maps` of any of its `tiles`."""


def _write_page(found: Detections, tiled_image: TiledImage, path: Path) -> None:
    from pp_ebm.report.page.document import write_page  # on use, so that options are checked before torch loads

    write_page(found, tiled_image, path)


def _write_reasons(found: Detections, tiled_image: TiledImage, path: Path) -> None:
    from pp_ebm.report.reasons import write_reasons  # on use, as matplotlib is slow to load

    write_reasons(found, tiled_image, path)


class BufferedSink(Sink):
    """A sink that collects every batch, and calls `write` once with all the detections sorted by score."""

    def __init__(self, stem: Path, tiled_image: TiledImage, suffix: str, write: BufferedWriter) -> None:
        super().__init__(stem, tiled_image.frame)
        self._tiled_image, self._file, self._write = tiled_image, self.path(suffix), write
        self._batches: list[Detections] = []
        self._count = 0

    def add(self, found: Detections) -> None:
        self._count += len(found) + len(found.faint or ())
        self._batches = [*self._batches, found] if self._count <= MOST_AT_ONCE else []

    def close(self) -> None:
        if not self._batches:
            message = "%s: skipping %s, which holds %s candidates at most, not %s. Give a smaller region=."
            log.warning(message, self.frame.name, self._file.name, f"{MOST_AT_ONCE:,}", f"{self._count:,}")
            return
        every = Detections.concatenate(self._batches).candidates()
        self._write(every[(-every.scores).argsort(kind="stable")].above(every.threshold), self._tiled_image, self._file)


@dataclass(frozen=True)
class Format:
    """The description of how one output format is written."""

    open: Callable[[Path, TiledImage], Sink]
    """This makes the sink of one image, from the path that its files begin with."""
    merge: Callable[[Mapping[str, Path], Sequence[str], Path], None] | None = None
    """This writes the files that cover a whole run. It takes the folder of each image's sink by the image's name, the
    model's classes, and the folder to write to."""
    run_files: str = ""
    """This regular expression matches the names of those files in lower case, so that no image's result takes one."""
    per_image: bool = True
    """If this is false, what a sink writes is only the input of `merge`, and does not appear in the output folder."""


def _from_frame(sink: type[Sink]) -> Callable[[Path, TiledImage], Sink]:
    """Adapt a sink that needs only the image's frame to the signature of `Format.open`."""
    return lambda stem, tiled_image: sink(stem, tiled_image.frame)


FORMATS = {
    "geojson": Format(_from_frame(GeoJsonSink)),
    "csv": Format(_from_frame(CsvSink)),
    "gpkg": Format(_from_frame(GeoPackageSink)),
    "qgis": Format(_from_frame(QgisSink)),
    "imagej": Format(_from_frame(RoiSetSink)),
    "yolo": Format(_from_frame(YoloSink), write_yolo_classes, r"classes\.txt"),
    "yolo-obb": Format(_from_frame(YoloObbSink), write_yolo_classes, r"classes\.txt"),
    "mask": Format(_from_frame(MaskSink)),
    "dota": Format(_from_frame(Task1Sink), merge_task1, r"task1_.*\.txt", per_image=False),
    "coco": Format(_from_frame(CocoSink), merge_coco, r"coco\.json", per_image=False),
    "png": Format(OverlaySink),
    "html": Format(partial(BufferedSink, suffix=".html", write=_write_page)),
    "reasons": Format(partial(BufferedSink, suffix=".reasons.png", write=_write_reasons)),
}
"""This table has every output format, by its name in `formats=`."""


def check_formats(formats: str | Sequence[str] | None) -> tuple[str, ...]:
    """Return the names that `formats=` gives, each once and in lower case, or raise a `UserError`."""
    listed = formats if isinstance(formats, Sequence) and not isinstance(formats, str) else filter(None, [formats])
    names = tuple(dict.fromkeys(str(name).lower() for name in listed))
    if unknown := [name for name in names if name not in FORMATS]:
        raise UserError(f"Unknown format {unknown[0]!r}. Choose from {', '.join(FORMATS)}.")
    if {"yolo", "yolo-obb"} <= {*names}:
        raise UserError("The formats yolo and yolo-obb write files of the same names. Give one of them.")
    return names
