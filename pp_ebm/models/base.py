"""Defines what a model must offer, and the pipeline that it prepares for each image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import torch
from torch import Tensor

from pp_ebm.energy import Energy, Maps
from pp_ebm.io.rasters import Raster
from pp_ebm.io.rasters.bands import Bands
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.seeds import Seed
from pp_ebm.scoring import Marginal, Method, ScoredObjects
from pp_ebm.scoring.calibration import Calibration
from pp_ebm.shapes import Shape


@dataclass(frozen=True)
class Pipeline:
    """Holds everything that turns a tile of one image into scored objects, so that every tile is treated alike.

    Lengths are in pixels of the working raster. A model fills in the fields up to `resolution`, and `Detector.open`
    fills in the rest from the user's options.
    """

    working_raster: Raster
    """This is the image at the scale at which the model works."""
    energy: Energy
    sampler: Sampler
    maps: Callable[[Tensor, Tensor], Maps]
    """This computes the maps from a tile's pixels (1, bands, H, W) and the mask of its valid pixels (1, H, W)."""
    receptive_radius: float
    """Pixels further than this from an object do not change its energy."""
    settings: dict[str, Any] = field(default_factory=dict)
    """These values were estimated from the image, and are in the user's own units."""
    decode: tuple[type[Shape], Callable[[Tensor, Maps], Tensor]] | None = None
    """A model that samples a stand-in shape, as the contour model samples points, gives the output shape here, with a
    function that converts sampled rows to it."""
    gaps: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None
    """This takes all centres (N, 2), and returns the places (M, 2) where an object is missing, with their scores."""
    resolution: str = ""
    """This phrase tells the user which resolution was used or assumed."""

    method: Method = field(default_factory=Marginal)
    calibration: Calibration = field(default_factory=Calibration)
    effort: float = 1.0
    """This multiplies the length of the method's run."""
    classes: Sequence[str] = ("object",)
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))

    @property
    def shape(self) -> type[Shape]:
        """Return the shape of the results."""
        return self.decode[0] if self.decode else self.energy.space.shape

    @torch.no_grad()
    def score(self, maps: Maps, seed: Seed = 0) -> ScoredObjects:
        """Find every candidate in the maps, and give each its calibrated score."""
        return self.method(self.energy, maps, self.sampler, seed, self.effort).calibrated(self.calibration)


class DetectionModel(Protocol):
    """Turns an image into an energy and a sampler. Trained and classical models both follow this protocol."""

    @property
    def classes(self) -> Sequence[str]:
        """Return the names of the classes that the model tells apart."""

    @property
    def tile_side(self) -> int:
        """Return the default side of a tile, in working pixels."""

    def build_method(self, name: str | None) -> tuple[Method, Calibration]:
        """Build the scoring method of this name, or the default one, with its calibration."""

    def select_bands(self, asked: Bands) -> Bands:
        """Return the bands to open an image with, given the user's `bands=`."""

    def prepare(self, raster: Raster, device: torch.device) -> Pipeline:
        """Estimate everything that holds for the whole image, and return its pipeline."""
