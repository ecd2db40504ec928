"""A labelled image held in memory, in the pixels that the network sees."""

from dataclasses import dataclass

import numpy as np
import shapely
from torch import Tensor

from pp_ebm.io.labels import Labels


@dataclass(frozen=True)
class TrainingImage:
    name: str
    pixels: Tensor
    """uint8 (bands, H, W); missing ground is black."""
    rows: Tensor
    """The objects (N, 2 + marks)."""
    difficult: Tensor
    """bool (N,): counts neither as an object nor as background."""
    geometries: np.ndarray
    """The labels as they were drawn (N,), which evaluation matches against."""
    source: str = ""
    """Tiles of one photograph share it."""
    ground: shapely.Geometry | None = None
    """Where it lies in that photograph, or in longitude and latitude if it is `georeferenced`."""
    georeferenced: bool = False

    @property
    def labels(self) -> Labels:
        return Labels(self.geometries, np.full(len(self.rows), ""), self.difficult.numpy())
