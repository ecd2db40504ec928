"""Implements the symmetric step that translation, dilation and rotation share."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_replace
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_row, member, population, wrapped
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import Coordinates, State
from pp_ebm.sampling.kernels.random import below, uniforms


@device
def try_walk(state: State, cell: Cell, key: wp.uint64, steps: Coordinates) -> Outcome:
    """Pick one of the cell's objects, and shift its coordinates at random if the acceptance test passes.

    Args:
        state: The chains' state.
        cell: The cell of the move.
        key: The move's random key. Its draws 0 and 1 are used.
        steps: The longest shift of each coordinate, either way. The shift is uniform.

    Returns:
        The outcome, which the move must return. It is `SKIPPED` if the cell is empty.
    """
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    slot = member(state, cell, below(key, 0, count))
    shift = wp.cw_mul(steps, 2.0 * uniforms(key, 1) - Coordinates(1.0))
    z = wrapped(coordinates(state.rows[slot]) + shift)
    if not holds(cell, z):
        return REJECTED
    return try_replace(state, cell, key, slot, make_row(state, cell.item, z), 1.0)
