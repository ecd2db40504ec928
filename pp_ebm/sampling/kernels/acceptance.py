"""Implements the acceptance test, and the three changes that moves are made of: birth, death and replacement.

Densities are per square pixel and per unit of each mark.
"""

from typing import Any

import warp as wp

from pp_ebm.sampling.kernels.buckets import Cell, hits_hard_core, holds, make_row, population
from pp_ebm.sampling.kernels.change import holding, insertion
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import Coordinates, Row, State
from pp_ebm.sampling.kernels.random import uniform
from pp_ebm.sampling.kernels.totals import add, remove

Outcome: Any = wp.vec3
"""The result of a move: whether it was tried, whether it was accepted, and the change in energy."""
SKIPPED = wp.vec3(0.0, 0.0, 0.0)
"""The outcome of a move that had nothing to propose. It does not count in the acceptance rate."""
REJECTED = wp.vec3(1.0, 0.0, 0.0)
"""The outcome of a move that was tried and changed nothing."""
HOTTEST_HARD_CORE = 100.0
"""Below this temperature, no random number lets a birth pass a hard core."""
ACCEPTANCE_DRAW = 1000
"""The index of the random number that `accepts` takes. Moves count theirs from 0."""


@device
def accepts(cell: Cell, key: wp.uint64, change: float, ratio: float) -> bool:
    """Apply the Metropolis-Hastings-Green test to a change in energy.

    `ratio` is the density of the reverse proposal over that of this one, with any Jacobian.
    """
    return change < cell.temperature * wp.log(ratio / uniform(key, ACCEPTANCE_DRAW))


@device
def accepted(change: float) -> Outcome:
    return wp.vec3(1.0, 1.0, change)


@device
def try_birth(state: State, cell: Cell, key: wp.uint64, z: Coordinates, density: float) -> Outcome:
    """Add an object if the acceptance test passes. The reverse move must pick uniformly among the cell's objects.

    Args:
        state: The chains' state.
        cell: The cell of the move. An object outside it is rejected.
        key: The move's random key.
        z: The coordinates of the new object.
        density: The density with which `z` was proposed, per square pixel and per unit of each mark.

    Returns:
        The outcome, which the move must return.
    """
    if not holds(cell, z):
        return REJECTED
    if cell.temperature < HOTTEST_HARD_CORE and hits_hard_core(state, cell.item, z):
        return REJECTED
    a = make_row(state, cell.item, z)
    change = insertion(state, a, -1)
    if not accepts(cell, key, change, 1.0 / (density * float(population(state, cell) + 1))):
        return REJECTED
    add(state, a)
    return accepted(change)


@device
def try_death(state: State, cell: Cell, key: wp.uint64, slot: int, density: float) -> Outcome:
    """Remove an object if the acceptance test passes.

    Args:
        state: The chains' state.
        cell: The cell of the move.
        key: The move's random key.
        slot: The object, picked uniformly among those of the cell.
        density: The density with which the reverse birth would propose it.

    Returns:
        The outcome, which the move must return.
    """
    change = -holding(state, slot)
    if not accepts(cell, key, change, density * float(population(state, cell))):
        return REJECTED
    remove(state, slot)
    return accepted(change)


@device
def try_replace(state: State, cell: Cell, key: wp.uint64, slot: int, a: Row, ratio: float) -> Outcome:
    """Replace an object with another if the acceptance test passes.

    Args:
        state: The chains' state.
        cell: The cell of the move.
        key: The move's random key.
        slot: The old object, picked uniformly among those of the cell.
        a: The new object, from `make_row`. The caller must have checked it with `holds`.
        ratio: The density of the reverse proposal over that of this one, with any Jacobian.

    Returns:
        The outcome, which the move must return.
    """
    change = insertion(state, a, slot) - holding(state, slot)
    if not accepts(cell, key, change, ratio):
        return REJECTED
    remove(state, slot)
    add(state, a)
    return accepted(change)
