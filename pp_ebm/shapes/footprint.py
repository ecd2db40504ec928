"""The ground that an object is judged by."""

import torch

from pp_ebm.shapes.base import Shape
from pp_ebm.shapes.disc import Disc
from pp_ebm.shapes.point import Point

POINT_RADIUS = 5.0
"""Two discs of this radius meet at IoU 0.25 when their centres are 4.9 px apart."""


def footprint(objects: Shape) -> Shape:
    """The objects themselves; a point has no area, so a disc stands in for it."""
    if isinstance(objects, Point):
        return Disc(objects.x, objects.y, torch.full_like(objects.x, POINT_RADIUS))
    return objects
