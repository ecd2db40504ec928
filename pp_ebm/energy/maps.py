"""What the image says, precomputed as rasters, and how terms read it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.space import Scale
from pp_ebm.shapes.xp import Scalar
from pp_ebm.utils.errors import UserError


@dataclass(frozen=True)
class MarkMaps:
    """A histogram of each mark at each place, stored only where an object may be."""

    index: Tensor
    """int32 (B, ceil(H / stride), ceil(W / stride)): each place's row of the table."""
    table: Tensor
    """(rows, marks, bins): probabilities over even bins of the unit mark."""
    stride: int

    @classmethod
    def uniform(cls, birth: Tensor, marks: int) -> Self:
        index = torch.zeros(len(birth), 1, 1, dtype=torch.int32, device=birth.device)
        return cls(index, birth.new_ones(1, max(marks, 1), 1), max(birth.shape[1:]))

    def sharpened(self, powers: Sequence[float]) -> Self:
        """Each mark's histograms raised to a power."""
        logits = self.table.detach().float().clamp(min=1e-9).log_()
        table = logits.mul_(logits.new_tensor(powers or [1.0])[:, None]).softmax(2)
        return type(self)(self.index, table, self.stride)

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        starts = itertools.accumulate((len(part.table) for part in parts), initial=0)
        index = _padded([part.index + start for part, start in zip(parts, starts, strict=False)], 0)
        return cls(index, torch.cat([part.table for part in parts]), parts[0].stride)


@dataclass(frozen=True)
class Maps:
    """The rasters of a batch of images of one size."""

    birth: Tensor
    """(B, H, W): about how many objects each pixel holds. It guides the sampler and never changes its law."""
    layers: Mapping[str, Tensor] = field(default_factory=dict)
    """Each (B, H, W), or (B, H, W, C) to hold one value for each of C sizes."""
    marks: MarkMaps | None = None

    @classmethod
    def blank(cls, width: int, height: int, intensity: float, device: torch.device | str = "cpu") -> Self:
        """A window with no image, where about `intensity` objects a pixel are expected."""
        return cls(torch.full((1, height, width), intensity, device=device))

    @classmethod
    def stack(cls, parts: Sequence[Self], absent: float = 0.0) -> Self:
        """One batch. Smaller images are padded with no birth mass, and with `absent` in each layer."""
        layers = {name: _padded([part.layers[name] for part in parts], absent) for name in parts[0].layers}
        marks = [part.marks for part in parts if part.marks]
        return cls(_padded([part.birth for part in parts], 0.0), layers, MarkMaps.stack(marks) if marks else None)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.birth.shape[2], self.birth.shape[1]

    def to(self, device: torch.device | str) -> Self:
        marks = self.marks and MarkMaps(self.marks.index.to(device), self.marks.table.to(device), self.marks.stride)
        return type(self)(self.birth.to(device), {k: v.to(device) for k, v in self.layers.items()}, marks)


@dataclass(frozen=True)
class Image:
    """A term's view of the maps. Values are interpolated, so they have a gradient."""

    layers: Mapping[str, Any]
    marks: Any
    scales: Mapping[str, Scale]
    number: Scalar
    """The image of the batch that each object lies in."""

    def layer(self, name: str) -> Any:
        if name not in self.layers:
            raise UserError(f"A term reads the map '{name}', which this model lacks; leave the term out.")
        return self.layers[name]

    def at(self, layer: str, x: Scalar, y: Scalar, *channel: Scalar) -> Scalar:
        """A layer's value at a point, and at a fractional channel if it has channels."""
        return xp.interpolate(self.layer(layer), y - 0.5, x - 0.5, *channel, read=self._entry)

    def unit(self, mark: str, a: Shape) -> Scalar:
        """An object's mark on the [0, 1] scale of its range."""
        return self.scales[mark].to_unit(getattr(a, mark))

    def mark_density(self, mark: str, a: Shape) -> Scalar:
        """The density of an object's mark at its centre, relative to the uniform law."""
        if self.marks is None:
            raise UserError(f"A term reads the map of '{mark}', which this model lacks; leave the term out.")
        table, which = self.marks.table, float(list(self.scales).index(mark))
        bins = table.shape[2]
        low, high, share = xp.knots(self.unit(mark, a) * bins - 0.5, bins, self.scales[mark].periodic)

        def probability(index: Any, *place: Scalar) -> Scalar:
            row = self._entry(index, *place)
            return xp.lerp(xp.take(table, row, which, low), xp.take(table, row, which, high), share)

        y, x = a.y / self.marks.stride - 0.5, a.x / self.marks.stride - 0.5
        return bins * xp.interpolate(self.marks.index, y, x, read=probability)

    def evidence(self, a: Shape) -> Scalar:
        """The network's own probability that an object stands at this centre."""
        return xp.sigmoid(self.at("presence", a.x, a.y))

    def _entry(self, table: Any, *place: Scalar) -> Scalar:
        return xp.take(table, self.number, *place)


def _padded(rasters: Sequence[Tensor], value: float) -> Tensor:
    height, width = (max(raster.shape[axis] for raster in rasters) for axis in (1, 2))
    borders = [(0, 0) * (r.ndim - 3) + (0, width - r.shape[2], 0, height - r.shape[1]) for r in rasters]
    return torch.cat([functional.pad(r, border, value=value) for r, border in zip(rasters, borders, strict=True)])
