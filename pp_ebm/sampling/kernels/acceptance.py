"""The one acceptance test, and the three changes that moves are made of.

A move returns an outcome: whether it was tried, whether it was accepted, and the change in energy.
Densities are per square pixel and per unit of each mark.
"""

from typing import Any

import warp as wp

from pp_ebm.sampling.kernels.buckets import Cell, holds, make_row, population
from pp_ebm.sampling.kernels.change import holding, insertion
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import Coordinates, Row, State
from pp_ebm.sampling.kernels.random import uniform
from pp_ebm.sampling.kernels.totals import add, remove

Outcome: Any = wp.vec3
SKIPPED = wp.vec3(0.0, 0.0, 0.0)
REJECTED = wp.vec3(1.0, 0.0, 0.0)
ACCEPTANCE_DRAW = 1000
"""The index of the random number that `accepts` takes. Moves count theirs from 0."""


@device
def accepts(cell: Cell, key: wp.uint64, change: float, ratio: float) -> bool:
    """Metropolis-Hastings-Green. `ratio` is the reverse proposal's density over this one's, with any Jacobian."""
    return change < cell.temperature * wp.log(ratio / uniform(key, ACCEPTANCE_DRAW))


@device
def accepted(change: float) -> Outcome:
    return wp.vec3(1.0, 1.0, change)


@device
def try_birth(state: State, cell: Cell, key: wp.uint64, z: Coordinates, density: float) -> Outcome:
    """Add an object proposed with `density`. The reverse move picks evenly among the cell's objects."""
    if not holds(cell, z):
        return REJECTED
    a = make_row(state, cell.item, z)
    change = insertion(state, a, -1)
    if not accepts(cell, key, change, 1.0 / (density * float(population(state, cell) + 1))):
        return REJECTED
    add(state, a)
    return accepted(change)


@device
def try_death(state: State, cell: Cell, key: wp.uint64, slot: int, density: float) -> Outcome:
    """Remove an evenly picked object, which the reverse birth would propose with `density`."""
    change = -holding(state, slot)
    if not accepts(cell, key, change, density * float(population(state, cell))):
        return REJECTED
    remove(state, slot)
    return accepted(change)


@device
def try_replace(state: State, cell: Cell, key: wp.uint64, slot: int, a: Row, ratio: float) -> Outcome:
    """Put an object that the cell holds in place of an evenly picked one."""
    change = insertion(state, a, slot) - holding(state, slot)
    if not accepts(cell, key, change, ratio):
        return REJECTED
    remove(state, slot)
    add(state, a)
    return accepted(change)
