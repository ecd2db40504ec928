"""Provides the mathematical functions that shapes and terms may use.

Code written with these functions and the arithmetic operators runs on torch tensors, under autograd. Called with
symbols instead, the same code is recorded and compiled into the sampler's kernels. It therefore cannot branch on a
value: use `where`, and combine conditions with `&`, `|` and `~`.

`sin`, `cos`, `exp`, `log`, `sqrt`, `tanh`, `abs`, `floor`, `atan2`, `minimum`, `maximum` and `where` work element by
element, like the torch functions of the same names. They also accept plain floats.

Example:
    >>> x = torch.tensor([-1.0, 4.0])
    >>> where(x > 0, sqrt(abs(x)), 0.0)
    tensor([0., 2.])
"""

import math
from collections.abc import Callable
from typing import Any

import torch

Scalar = Any
"""One number for each object or pair: a tensor, a symbol or a plain float."""

pi = math.pi


def _operation(name: str, on_tensors: Callable[..., torch.Tensor]) -> Callable[..., Scalar]:
    """Build a function that records the operation `name` on symbols, and calls `on_tensors` on anything else."""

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
    """Return `value` limited to the interval from `low` to `high`."""
    return minimum(maximum(value, low), high)


def relu(value: Scalar) -> Scalar:
    """Return `value` where it is positive, and 0 elsewhere."""
    return maximum(value, 0.0)


def softplus(value: Scalar) -> Scalar:
    """Return log(1 + exp(value)), computed without overflow."""
    return relu(value) + log(1.0 + exp(-abs(value)))


def sigmoid(value: Scalar) -> Scalar:
    """Return 1 / (1 + exp(-value)), computed without overflow."""
    return 0.5 + 0.5 * tanh(0.5 * value)


def lerp(start: Scalar, end: Scalar, share: Scalar) -> Scalar:
    """Interpolate linearly from `start`, where `share` is 0, to `end`, where it is 1."""
    return start + share * (end - start)


def knots(position: Scalar, count: Scalar, periodic: bool = False) -> tuple[Scalar, Scalar, Scalar]:
    """Find the two table entries on either side of a fractional index.

    Args:
        position: The fractional index.
        count: The number of entries.
        periodic: Whether the index wraps around. Otherwise it is clamped to the ends.

    Returns:
        The two indices, as floats, and the interpolation weight of the second.
    """
    if periodic:
        low = floor(position)
        first = low - count * floor(low / count)
        return first, where(first + 1.0 < count, first + 1.0, 0.0), position - low
    position = clamp(position, 0.0, count - 1.0)
    low = floor(position)
    return low, minimum(low + 1.0, count - 1.0), position - low


def take(table: Any, *indices: Scalar) -> Scalar:
    """Read one entry of a table, as `table[indices]` does.

    Args:
        table: A tensor, such as a term's learnable table or a layer of the maps.
        *indices: One index for each axis, as whole numbers held in floats.

    Returns:
        The entry for each object or pair.
    """
    if hasattr(table, "lookup"):
        return table.lookup(*indices)
    return table[tuple(torch.as_tensor(index).long() for index in indices)]


def interpolate(table: Any, *positions: Scalar, read: Callable[..., Scalar] = take) -> Scalar:
    """Read a table at fractional indices, linearly between entries and constant beyond the ends.

    Args:
        table: A tensor, such as a term's learnable table.
        *positions: One fractional index for each of the table's last axes.
        read: The function `read(table, *whole_indices)` that gives one entry.

    Returns:
        The interpolated value for each object or pair.

    Example:
        >>> interpolate(torch.tensor([0.0, 10.0]), torch.tensor([0.5, 3.0]))
        tensor([ 5., 10.])
    """

    def blend(chosen: tuple[Scalar, ...]) -> Scalar:
        if len(chosen) == len(positions):
            return read(table, *chosen)
        low, high, share = around[len(chosen)]
        return lerp(blend((*chosen, low)), blend((*chosen, high)), share)

    sizes = table.shape[-len(positions) :]
    around = [knots(position, size) for position, size in zip(positions, sizes, strict=True)]
    return blend(())
