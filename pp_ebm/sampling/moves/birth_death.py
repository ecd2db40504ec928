"""Proposes births from the birth map and the mark maps, and deaths (Mabon et al. (2024), eq. 21 and 24)."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_birth, try_death
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, member, population
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import State
from pp_ebm.sampling.kernels.proposals import birth_density, draw_object
from pp_ebm.sampling.kernels.random import below, uniform
from pp_ebm.sampling.moves.base import Move


@device
def birth_death(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    if uniform(key, 0) < 0.5:
        z = draw_object(state, cell, key)
        if not holds(cell, z):  # rounding can reach the cell's far edge
            return REJECTED
        return try_birth(state, cell, key, z, birth_density(state, cell, z))
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    slot = member(state, cell, below(key, 1, count))
    return try_death(state, cell, key, slot, birth_density(state, cell, coordinates(state.rows[slot])))


class BirthDeath(Move):
    """A move that adds an object drawn from the maps, or removes one, with equal probability."""

    apply = birth_death
