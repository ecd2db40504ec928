"""What `Detector` asks of a model, trained or not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import torch
from torch import Tensor

from pp_ebm.energy import Energy, Maps
from pp_ebm.io.rasters import Raster
from pp_ebm.sampling import Sampler
from pp_ebm.scoring import Method
from pp_ebm.scoring.calibration import Calibration
from pp_ebm.shapes import Shape

Bands = Sequence[int | str] | None


@dataclass(frozen=True)
class Setup:
    """A model made ready for one image. Every tile is then treated alike. Lengths are in the view's pixels."""

    view: Raster
    """The image at the scale at which the model works."""
    energy: Energy
    sampler: Sampler
    maps: Callable[[Tensor, Tensor], Maps]
    """From a tile's pixels (1, bands, H, W) and where they are valid (1, H, W)."""
    sight: float
    """How far from an object the pixels that decide its energy lie."""
    settings: dict[str, Any] = field(default_factory=dict)
    """What was estimated from the image, in the user's own units."""
    expansion: tuple[type[Shape], Callable[[Tensor, Maps], Tensor]] | None = None
    """Where sampled objects stand for others: the shape of the results, and their rows from the sampled ones."""
    gaps: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None
    """From all centres (N, 2), the places (M, 2) where an object is missing, and their scores."""
    resolution: str = ""
    """A phrase on the resolution that was used or assumed."""

    @property
    def shape(self) -> type[Shape]:
        return self.expansion[0] if self.expansion else self.energy.space.shape


class Finder(Protocol):
    @property
    def classes(self) -> Sequence[str]: ...

    @property
    def tile_side(self) -> int: ...

    def build_method(self, name: str | None) -> tuple[Method, Calibration]:
        """None asks for the default."""

    def bands(self, asked: Bands) -> Bands:
        """The bands to open an image with."""

    def prepare(self, raster: Raster, device: torch.device) -> Setup:
        """Estimate all that holds for the whole image."""
