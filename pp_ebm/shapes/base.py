"""What every shape has: a centre, marks, an area, an overlap and an outline."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from pp_ebm.shapes import xp
from pp_ebm.shapes.xp import Scalar


@dataclass
class Shape:
    """Objects of one kind, one for each element of the fields. Fields after `x` and `y` are the marks.

    Lengths are in pixels; x runs right and y down. A *row* is the fields in order, along the last axis.
    """

    x: Scalar
    y: Scalar

    name: ClassVar[str]

    @classmethod
    def mark_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))[2:]

    @classmethod
    def from_rows(cls, rows: Tensor) -> Self:
        return cls(*rows.unbind(-1))

    @classmethod
    def fit(cls, geometries: np.ndarray) -> Tensor:
        """The rows (N, 2 + marks) that best stand for shapely geometries."""
        raise NotImplementedError

    @classmethod
    def canonical(cls, rows: Tensor) -> Tensor:
        """The same objects under the project's conventions, where several rows mean one object."""
        return rows

    @classmethod
    def transform(cls, rows: Tensor, matrix: Tensor) -> Tensor:
        """The rows after an affine map (2, 3) of the plane."""
        return torch.cat([rows[:, :2] @ matrix[:, :2].T + matrix[:, 2], rows[:, 2:]], 1)

    @property
    def axes(self) -> tuple[Scalar, Scalar, Scalar]:
        """Width, length and the length's angle."""
        raise NotImplementedError

    @property
    def area(self) -> Scalar:
        raise NotImplementedError

    def intersection(self, other: Any) -> Scalar:
        """The area shared with an object of the same shape."""
        raise NotImplementedError

    def outline(self) -> Tensor:
        """Vertices (N, K, 2)."""
        raise NotImplementedError

    def distance(self, other: "Shape") -> Scalar:
        # The floor keeps the gradient finite where two centres meet.
        return xp.sqrt(xp.maximum((self.x - other.x) ** 2 + (self.y - other.y) ** 2, 1e-12))

    def offset(self, other: "Shape") -> tuple[Scalar, Scalar]:
        """Where the other's centre lies: along this object's length, and across it."""
        cos, sin = xp.cos(self.axes[2]), xp.sin(self.axes[2])
        dx, dy = other.x - self.x, other.y - self.y
        return dx * cos + dy * sin, dy * cos - dx * sin

    def may_touch(self, other: "Shape") -> Scalar:
        """A cheap test that holds for every pair that intersects."""
        along, across = self.offset(other)
        width, length, _ = self.axes
        other_width, other_length, _ = other.axes
        cos, sin = (xp.abs(value) for value in self.turn(other))
        return (2.0 * xp.abs(along) < length + cos * other_length + sin * other_width) & (
            2.0 * xp.abs(across) < width + sin * other_length + cos * other_width
        )

    def turn(self, other: "Shape") -> tuple[Scalar, Scalar]:
        """Cosine and sine of the other's angle minus this one's.

        Expanded, so that the kernels reuse each object's stored cosine and sine.
        """
        cos, sin = xp.cos(self.axes[2]), xp.sin(self.axes[2])
        other_cos, other_sin = xp.cos(other.axes[2]), xp.sin(other.axes[2])
        return other_cos * cos + other_sin * sin, other_sin * cos - other_cos * sin

    def _placed(self, unit_outline: Tensor) -> Tensor:
        """An outline (K, 2) in [-1, 1]², stretched to each object's axes and put in its place."""
        width, length, angle = (torch.as_tensor(value).to(self.x)[..., None] for value in self.axes)
        along, across = unit_outline.to(self.x).unbind(-1)
        along, across = along * length / 2, across * width / 2
        x = self.x[..., None] + along * angle.cos() - across * angle.sin()
        y = self.y[..., None] + along * angle.sin() + across * angle.cos()
        return torch.stack([x, y], -1)


def unit_circle(vertices: int = 32) -> Tensor:
    turn = torch.arange(vertices, dtype=torch.float64) * (2 * torch.pi / vertices)
    return torch.stack([turn.cos(), turn.sin()], -1)
