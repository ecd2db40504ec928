"""Every result format by its name in `formats=`: those that hold objects, and the pictures."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pp_ebm.detection.detections import Detections
from pp_ebm.errors import UserError
from pp_ebm.io.results import Sink
from pp_ebm.io.results.formats import SINKS
from pp_ebm.report.overlay import OverlaySink

if TYPE_CHECKING:
    from pp_ebm.detection.scene import Scene

log = logging.getLogger(__name__)

MOST_AT_ONCE = 250_000
"""The most candidates, faint ones included, that a format which needs them all at once is given."""
WholeWriter = Callable[[Detections, "Scene", Path], None]
"""Writes to a path from all of an image's objects. The scene has the open `raster`, the `detector`, and the `maps` of
any of its `tiles`."""


def _write_page(found: Detections, scene: Scene, path: Path) -> None:
    from pp_ebm.report.page.document import write_page  # on use, so that options are checked before torch loads

    write_page(found, scene, path)


def _write_reasons(found: Detections, scene: Scene, path: Path) -> None:
    from pp_ebm.report.reasons import write_reasons  # on use, as matplotlib is slow to load

    write_reasons(found, scene, path)


WHOLE: dict[str, tuple[str, WholeWriter]] = {
    "html": (".html", _write_page),
    "reasons": (".reasons.png", _write_reasons),
}
"""The formats that need all objects at once, each with its file's suffix."""


class WholeSink(Sink):
    def __init__(self, stem: Path, scene: Scene, suffix: str, write: WholeWriter) -> None:
        super().__init__(stem, scene.frame)
        self._scene, self._file, self._write = scene, self.path(suffix), write
        self._batches: list[Detections] = []
        self._count = 0

    def add(self, found: Detections) -> None:
        self._count += len(found) + len(found.faint or ())
        self._batches = [*self._batches, found] if self._count <= MOST_AT_ONCE else []

    def close(self) -> None:
        if not self._batches:
            message = "%s: passing over %s, which holds %s candidates at most, not %s. Give a smaller region=."
            log.warning(message, self.frame.name, self._file.name, f"{MOST_AT_ONCE:,}", f"{self._count:,}")
            return
        every = Detections.concatenate(self._batches).candidates()
        self._write(every[(-every.scores).argsort(kind="stable")].above(every.threshold), self._scene, self._file)


def check_formats(formats: str | Sequence[str] | None) -> tuple[str, ...]:
    listed = formats if isinstance(formats, Sequence) and not isinstance(formats, str) else filter(None, [formats])
    names, known = tuple(dict.fromkeys(str(name).lower() for name in listed)), (*SINKS, "png", *WHOLE)
    if unknown := [name for name in names if name not in known]:
        raise UserError(f"Unknown format {unknown[0]!r}. Choose from {', '.join(known)}.")
    return names


def open_sink(name: str, stem: Path, scene: Scene) -> Sink:
    if name in WHOLE:
        return WholeSink(stem, scene, *WHOLE[name])
    return OverlaySink(stem, scene) if name == "png" else SINKS[name](stem, scene.frame)
