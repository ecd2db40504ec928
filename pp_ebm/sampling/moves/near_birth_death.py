"""Proposes births near one of the cell's objects, and deaths of objects with such a neighbour (Perrin et al., 2005)."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_birth, try_death
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, member, population
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import Coordinates, State
from pp_ebm.sampling.kernels.proposals import marks_density, with_marks
from pp_ebm.sampling.kernels.random import below, uniform, uniforms
from pp_ebm.sampling.moves.base import Move


@device
def near_density(state: State, cell: Cell, z: Coordinates, radius: float, skip: int) -> float:
    """Return the density of a birth at z, given the cell's objects other than the one in slot `skip`.

    Any object within `radius` may be the parent.
    """
    parents = int(0)
    in_range = int(0)
    for rank in range(population(state, cell)):
        slot = member(state, cell, rank)
        if slot != skip:
            parents += 1
            if wp.length(wp.vec2(state.rows[slot][0] - z[0], state.rows[slot][1] - z[1])) < radius:
                in_range += 1
    return float(in_range) / (float(parents) * wp.pi * radius * radius) * marks_density(state, cell.item, z)


@device
def near_birth_death(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    slot = member(state, cell, below(key, 1, count))
    z = coordinates(state.rows[slot])
    if uniform(key, 0) < 0.5:
        chances = uniforms(key, 2)
        distance = size * wp.sqrt(chances[0])
        turn = 2.0 * wp.pi * chances[1]
        z = with_marks(state, cell.item, z[0] + distance * wp.cos(turn), z[1] + distance * wp.sin(turn), chances)
        density = near_density(state, cell, z, size, -1)
        if density == 0.0:  # rounding can reach the rim
            return REJECTED
        return try_birth(state, cell, key, z, density)
    if count == 1:
        return REJECTED
    return try_death(state, cell, key, slot, near_density(state, cell, z, size, slot))


class NearBirthDeath(Move):
    """A move that adds or removes an object near another. `size` is the radius around that parent, in pixels."""

    apply = near_birth_death
    default_size = 10.0
