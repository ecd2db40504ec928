"""Defines a labelled image that is held in memory at the working scale."""

from dataclasses import dataclass

import numpy as np
import shapely
from torch import Tensor

from pp_ebm.io.labels import Labels


@dataclass(frozen=True)
class TrainingImage:
    """Holds one image and its labels at the working scale."""

    name: str
    pixels: Tensor
    """The pixels are uint8 (bands, H, W), and nodata is black."""
    rows: Tensor
    """Each row (N, 2 + marks) is one labelled object."""
    difficult: Tensor
    """These flags (N,) mark the labels that count neither as an object nor as background."""
    geometries: np.ndarray
    """These are the labels as they were drawn (N,), which evaluation matches against."""
    source: str = ""
    """This names the scene that the image was cut from."""
    ground: shapely.Geometry | None = None
    """This is the image's footprint in its scene, or in longitude and latitude if it is `georeferenced`."""
    georeferenced: bool = False

    @property
    def labels(self) -> Labels:
        return Labels(self.geometries, np.full(len(self.rows), ""), self.difficult.numpy())
