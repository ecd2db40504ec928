"""Proposes births with uniform positions and marks, and deaths."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import (
    SKIPPED,
    Outcome,
    try_birth,
    try_death,
)
from pp_ebm.sampling.kernels.buckets import Cell, member, population
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import State
from pp_ebm.sampling.kernels.random import below, uniform, uniforms
from pp_ebm.sampling.moves.base import Move


@device
def uniform_birth_death(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    density = 1.0 / ((cell.right - cell.left) * (cell.bottom - cell.top))
    if uniform(key, 0) < 0.5:
        z = uniforms(key, 1)
        z[0] = wp.lerp(cell.left, cell.right, z[0])
        z[1] = wp.lerp(cell.top, cell.bottom, z[1])
        return try_birth(state, cell, key, z, density)
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    return try_death(state, cell, key, member(state, cell, below(key, 1, count)), density)


class UniformBirthDeath(Move):
    """A move that adds a uniform object to the cell, or removes one, with equal probability."""

    apply = uniform_birth_death
