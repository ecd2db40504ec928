"""Proposes new marks for one object, from the mark maps.

A confident object almost never dies, so death and rebirth cannot renew its marks.
"""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_replace
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_row, member, population
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import State
from pp_ebm.sampling.kernels.proposals import marks_density, with_marks
from pp_ebm.sampling.kernels.random import below, uniforms
from pp_ebm.sampling.moves.base import Move
from pp_ebm.shapes import ObjectSpace


@device
def redraw(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    slot = member(state, cell, below(key, 0, count))
    old = coordinates(state.rows[slot])
    chances = uniforms(key, 1)
    x = old[0] + size * (2.0 * chances[0] - 1.0)
    z = with_marks(state, cell.item, x, old[1] + size * (2.0 * chances[1] - 1.0), chances)
    if not holds(cell, z):
        return REJECTED
    ratio = marks_density(state, cell.item, old) / marks_density(state, cell.item, z)
    return try_replace(state, cell, key, slot, make_row(state, cell.item, z), ratio)


class Redraw(Move):
    """A move that redraws one object's marks, and shifts its centre by up to `size` pixels along each axis."""

    apply = redraw

    def suits(self, space: ObjectSpace) -> bool:
        return bool(space.ranges)
