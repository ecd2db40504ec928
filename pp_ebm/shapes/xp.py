"""The maths that shapes and terms may use.

Code written with these functions and the arithmetic operators runs on torch tensors, under autograd.
Called with symbols instead, the same code records itself and is compiled into the sampler's kernels.
It therefore cannot branch on a value: use `where`, and combine conditions with `&`, `|` and `~`.
"""

import math
from collections.abc import Callable
from typing import Any

import torch

Scalar = Any
"""One number for each object or pair: a tensor, a symbol or a plain float."""

pi = math.pi


def _operation(name: str, on_tensors: Callable[..., torch.Tensor]) -> Callable[..., Scalar]:
    def apply(*values: Scalar) -> Scalar:
        for value in values:
            if hasattr(value, "record"):
                return value.record(name, *values)
        like = [v for v in values if isinstance(v, torch.Tensor) and v.is_floating_point()]
        dtype = like[0].dtype if like else None
        result = on_tensors(*(v if torch.is_tensor(v) else torch.tensor(v, dtype=dtype) for v in values))
        return result if any(map(torch.is_tensor, values)) else result.item()

    apply.__name__ = name
    return apply


sin = _operation("sin", torch.sin)
cos = _operation("cos", torch.cos)
exp = _operation("exp", torch.exp)
log = _operation("log", torch.log)
sqrt = _operation("sqrt", torch.sqrt)
tanh = _operation("tanh", torch.tanh)
abs = _operation("abs", torch.abs)
floor = _operation("floor", torch.floor)
atan2 = _operation("atan2", torch.atan2)
minimum = _operation("min", torch.minimum)
maximum = _operation("max", torch.maximum)
where = _operation("where", torch.where)


def clamp(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    return minimum(maximum(value, low), high)


def relu(value: Scalar) -> Scalar:
    return maximum(value, 0.0)


def softplus(value: Scalar) -> Scalar:
    return relu(value) + log(1.0 + exp(-abs(value)))


def sigmoid(value: Scalar) -> Scalar:
    return 0.5 + 0.5 * tanh(0.5 * value)


def lerp(start: Scalar, end: Scalar, share: Scalar) -> Scalar:
    return start + share * (end - start)


def knots(position: Scalar, count: Scalar, periodic: bool = False) -> tuple[Scalar, Scalar, Scalar]:
    """The two of `count` entries around a fractional index, and the share of the second."""
    if periodic:
        low = floor(position)
        first = low - count * floor(low / count)
        return first, where(first + 1.0 < count, first + 1.0, 0.0), position - low
    position = clamp(position, 0.0, count - 1.0)
    low = floor(position)
    return low, minimum(low + 1.0, count - 1.0), position - low


def take(table: Any, *indices: Scalar) -> Scalar:
    """`table[indices]`, for whole numbers held as floats."""
    if hasattr(table, "lookup"):
        return table.lookup(*indices)
    return table[tuple(torch.as_tensor(index).long() for index in indices)]


def interpolate(table: Any, *positions: Scalar, read: Callable[..., Scalar] = take) -> Scalar:
    """Read a table at fractional indices of its last axes: linear inside, constant beyond the ends.

    `read(table, *whole_indices)` gives one entry.
    """

    def blend(chosen: tuple[Scalar, ...]) -> Scalar:
        if len(chosen) == len(positions):
            return read(table, *chosen)
        low, high, share = around[len(chosen)]
        return lerp(blend((*chosen, low)), blend((*chosen, high)), share)

    sizes = table.shape[-len(positions) :]
    around = [knots(position, size) for position, size in zip(positions, sizes, strict=True)]
    return blend(())
