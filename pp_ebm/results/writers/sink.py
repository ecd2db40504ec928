"""What a result format is."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pp_ebm.io.rasters import Frame
    from pp_ebm.results.detections import Detections


class Sink:
    """Takes one image's objects in one or more batches, and writes files whose paths begin with `stem`.

    It holds no file open between batches, so one that is dropped half-way needs no clearing up. If it cannot serve an
    image of this frame, it raises `UserError` when it is made.
    """

    def __init__(self, stem: Path, frame: Frame) -> None:
        self.stem, self.frame = stem, frame

    def add(self, found: Detections) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Finish the files."""

    def path(self, suffix: str) -> Path:
        return Path(f"{self.stem}{suffix}")


def append(path: Path, texts: Iterable[str]) -> None:
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        file.writelines(texts)
