"""Proposes a new object from the maps in place of the nearest existing one.

Where overlaps are costly, a better rival could otherwise enter only after a death.
"""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_replace
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_row, member, population
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import Coordinates, State
from pp_ebm.sampling.kernels.proposals import birth_density, draw_object
from pp_ebm.sampling.moves.base import Move


@device
def nearest(state: State, cell: Cell, z: Coordinates, within: float, skip: int) -> int:
    """Return the slot of the cell's object nearest to z, other than `skip`, or -1 if none is closer than `within`."""
    found = int(-1)
    least = float(within * within)
    for rank in range(population(state, cell)):
        slot = member(state, cell, rank)
        distance = wp.length_sq(wp.vec2(state.rows[slot][0] - z[0], state.rows[slot][1] - z[1]))
        if slot != skip and distance < least:
            found = slot
            least = distance
    return found


@device
def exchange(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    z = draw_object(state, cell, key)
    slot = nearest(state, cell, z, size, -1)
    if slot < 0 or not holds(cell, z):
        return SKIPPED
    old = coordinates(state.rows[slot])
    if nearest(state, cell, old, wp.length(wp.vec2(z[0] - old[0], z[1] - old[1])), slot) >= 0:
        return REJECTED  # the reverse move would replace another object
    ratio = birth_density(state, cell, old) / birth_density(state, cell, z)
    return try_replace(state, cell, key, slot, make_row(state, cell.item, z), ratio)


class Exchange(Move):
    """A move that replaces one object. `size` is the longest distance between the two centres, in pixels."""

    apply = exchange
    default_size = 8.0
