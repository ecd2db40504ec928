"""What a run is asked to do, as plain data that a worker can be sent."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pp_ebm.jobs.polygons import Polygons
from pp_ebm.plugins import load_plugins

if TYPE_CHECKING:
    from pp_ebm.detection.detector import Detector


@dataclass(frozen=True)
class Recipe:
    """How to load the detector."""

    model: str | Path = "vehicles"
    method: str | None = None
    quality: str = "default"
    options: dict[str, Any] = field(default_factory=dict)
    tile: int | None = None
    plugins: tuple[Path, ...] = ()

    def load(self, device: str) -> Detector:
        from pp_ebm.detection.detector import Detector

        load_plugins(self.plugins)
        detector = Detector.load(self.model, self.method, self.quality, device, **self.options)
        detector.tile_side = self.tile or detector.tile_side
        return detector


@dataclass(frozen=True)
class Request:
    formats: tuple[str, ...]
    reading: dict[str, Any] = field(default_factory=dict)
    """The options of `Scene`: threshold, seed, gsd and bands."""
    region: Polygons | None = None
    plots: Polygons | None = None
    statistics: bool | None = None
    """By default only for a model that estimates its settings."""
    diagnostics: bool = False
