"""Defines points, which have a centre and no marks."""

from dataclasses import dataclass

import numpy as np
import shapely
import torch
from torch import Tensor

from pp_ebm.shapes.base import Shape
from pp_ebm.shapes.xp import Scalar


@dataclass
class Point(Shape):
    """A point, whose row is (x, y). Its area and its intersections are 0, and its outline is a single vertex."""

    name = "point"

    @classmethod
    def fit(cls, geometries: np.ndarray) -> Tensor:
        return torch.from_numpy(shapely.get_coordinates(shapely.centroid(geometries))).float()

    @property
    def axes(self) -> tuple[Scalar, Scalar, Scalar]:
        return 0.0, 0.0, 0.0

    @property
    def area(self) -> Scalar:
        return 0.0 * self.x

    def intersection(self, other: "Point") -> Scalar:
        return 0.0 * self.x

    def outline(self) -> Tensor:
        return self._placed(torch.zeros(1, 2))
