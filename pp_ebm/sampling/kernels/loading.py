"""Holds the kernels that complete objects loaded from torch, and that report changes of energy to it."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import make_row
from pp_ebm.sampling.kernels.change import insertion, insertion_gradient
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates, State, describe
from pp_ebm.sampling.kernels.totals import recompute


@device
def complete(first: int, lane: int, state: State, slots: wp.array[int], described: bool) -> None:
    """Fill in each object's features or, once `described`, its totals.

    It takes two passes because an object's totals read its neighbours' features.
    """
    slot = slots[first + wp.tid()]
    if described:
        recompute(state, slot)
    else:
        state.rows[slot] = describe(state, state.rows[slot])


@device
def probe(
    first: int,
    lane: int,
    state: State,
    rows: wp.array2d[float],
    items: wp.array[int],
    skips: wp.array[int],
    changes: wp.array[float],
    gradients: wp.array2d[float],
) -> None:
    """Write the change in energy, and its gradient, that each of `rows` would bring. The state is not changed."""
    index = first + wp.tid()
    z = Coordinates()
    for k in range(DIMENSION):
        z[k] = rows[index, k]
    a = make_row(state, items[index], z)
    changes[index] = insertion(state, a, skips[index])
    gradient = insertion_gradient(state, a, skips[index])
    for k in range(DIMENSION):
        gradients[index, k] = gradient[k]
