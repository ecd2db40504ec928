"""Gives every object a footprint with an area, so that points too can be compared by overlap."""

import torch

from pp_ebm.shapes.base import Shape
from pp_ebm.shapes.disc import Disc
from pp_ebm.shapes.point import Point

POINT_RADIUS = 5.0
"""Two discs of this radius have an IoU of 0.25 when their centres are 4.9 px apart."""


def footprint(objects: Shape) -> Shape:
    """Return the objects unchanged, except that points, which have no area, become discs of `POINT_RADIUS`."""
    if isinstance(objects, Point):
        return Disc(objects.x, objects.y, torch.full_like(objects.x, POINT_RADIUS))
    return objects


def object_sizes(objects: Shape) -> torch.Tensor:
    """Return each object's size: the geometric mean of its width and length, which is 0 for a point."""
    width, length, _ = objects.axes
    return (torch.zeros_like(objects.x) + width * length).sqrt()
