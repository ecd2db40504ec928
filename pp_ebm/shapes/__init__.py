"""Defines the shapes of objects: their marks, area, overlap and outline."""

from pp_ebm.shapes.base import Shape
from pp_ebm.shapes.box import Box
from pp_ebm.shapes.contour import Contour
from pp_ebm.shapes.disc import Disc
from pp_ebm.shapes.ellipse import Ellipse
from pp_ebm.shapes.point import Point
from pp_ebm.shapes.rectangle import Rectangle
from pp_ebm.shapes.space import ANGLE, SHAPES, MarkRange, ObjectSpace

__all__ = [
    "ANGLE",
    "SHAPES",
    "Box",
    "Contour",
    "Disc",
    "Ellipse",
    "MarkRange",
    "ObjectSpace",
    "Point",
    "Rectangle",
    "Shape",
]
