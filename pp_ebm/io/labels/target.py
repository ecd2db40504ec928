"""Describes the image that labels are placed on, which is opened only if they need it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from pp_ebm.io.rasters import Frame, Location
from pp_ebm.io.rasters.frame import ORIENTATIONS
from pp_ebm.io.rasters.opening import read_frame


@dataclass(frozen=True)
class Target:
    """An image that labels are placed on."""

    path: Location
    known: Frame | None = None
    """An image that exists only in memory has its frame here, and `path` is then only a name."""

    @cached_property
    def frame(self) -> Frame:
        return self.known or read_frame(self.path)

    @property
    def turns(self) -> tuple[bool, bool, bool]:
        """Return whether EXIF reverses the stored rows, reverses the stored columns, and then transposes."""
        return ORIENTATIONS[self.frame.orientation]

    @property
    def size(self) -> tuple[int, int]:
        return self.frame.width, self.frame.height

    def touched_by(self, shapes: np.ndarray) -> np.ndarray:
        """Flag the shapes, given in upright pixels, of which some part lies on the image."""
        return shapely.intersects(shapes, shapely.box(0, 0, *self.size))

    def holds(self, shapes: np.ndarray) -> np.ndarray:
        """Flag the shapes whose centres lie on the image."""
        return self.touched_by(shapely.centroid(shapes))
