"""Shapes that carry a class as their last mark."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from pp_ebm.shapes import xp
from pp_ebm.shapes.base import Shape
from pp_ebm.shapes.disc import Disc
from pp_ebm.shapes.ellipse import Ellipse
from pp_ebm.shapes.point import Point
from pp_ebm.shapes.rectangle import Rectangle
from pp_ebm.shapes.xp import Scalar


@dataclass
class Classed(Shape):
    """Class k is the stretch of `category` from k to k + 1, so every move and map treats it like any other mark."""

    category: Scalar

    plain: ClassVar[type[Shape]]
    """The same shape with no class."""

    @property
    def class_index(self) -> Scalar:
        """The class's place among the model's classes, from 0."""
        return xp.floor(self.category)

    def same_class(self, other: "Classed") -> Scalar:
        """1 or 0."""
        return xp.relu(1.0 - xp.abs(self.class_index - other.class_index))

    @classmethod
    def canonical(cls, rows: Tensor) -> Tensor:
        return torch.cat([cls.plain.canonical(rows[..., :-1]), rows[..., -1:]], -1)

    @classmethod
    def transform(cls, rows: Tensor, matrix: Tensor) -> Tensor:
        return torch.cat([cls.plain.transform(rows[:, :-1], matrix), rows[:, -1:]], 1)


@dataclass
class ClassedPoint(Classed, Point):
    plain = Point


@dataclass
class ClassedDisc(Classed, Disc):
    plain = Disc


@dataclass
class ClassedEllipse(Classed, Ellipse):
    plain = Ellipse


@dataclass
class ClassedRectangle(Classed, Rectangle):
    plain = Rectangle


CLASSED: dict[str, type[Shape]] = {shape.name: shape for shape in Classed.__subclasses__()}


def with_class(rows: Tensor, index: Tensor | int) -> Tensor:
    """Rows (N, 2 + marks) of a plain shape, with the middle of a class's stretch as one more mark."""
    return torch.cat([rows, (rows.new_full((len(rows),), 0.5) + index)[:, None]], 1)
