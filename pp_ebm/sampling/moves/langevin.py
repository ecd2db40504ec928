"""Moves one object by Metropolis-adjusted Langevin diffusion.

This is eq. 25 of Mabon et al. (2024), with the Metropolis correction that it lacks.
"""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_replace
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_row, member, population, wrapped
from pp_ebm.sampling.kernels.change import insertion_gradient
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates, State
from pp_ebm.sampling.kernels.random import below, normal
from pp_ebm.sampling.moves.base import Move

MARK_STEP = 0.05
"""How far a unit mark moves for each pixel that the centre moves."""
LONGEST_DRIFT = 2.0
"""The cap on the drift, in standard deviations of the noise. A steep wall would throw every proposal too far."""


@device
def drift(gradient: Coordinates, steps: Coordinates, temperature: float) -> Coordinates:
    """Return the proposal's mean shift, in standard deviations of its noise."""
    free = wp.cw_mul(steps, gradient) * (-0.5 / temperature)
    return wp.max(wp.min(free, Coordinates(LONGEST_DRIFT)), Coordinates(-LONGEST_DRIFT))


@device
def langevin(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    slot = member(state, cell, below(key, 0, count))
    steps = Coordinates()
    noise = Coordinates()
    for k in range(DIMENSION):
        steps[k] = wp.where(k < 2, size, size * MARK_STEP)
        noise[k] = normal(key, 1 + k)
    shift = noise + drift(insertion_gradient(state, state.rows[slot], slot), steps, cell.temperature)
    z = wrapped(coordinates(state.rows[slot]) + wp.cw_mul(steps, shift))
    if not holds(cell, z):
        return REJECTED
    a = make_row(state, cell.item, z)
    reverse_noise = shift + drift(insertion_gradient(state, a, slot), steps, cell.temperature)
    return try_replace(state, cell, key, slot, a, wp.exp(0.5 * (wp.length_sq(noise) - wp.length_sq(reverse_noise))))


class Langevin(Move):
    """A noisy step down the energy's gradient. `size` is the noise's standard deviation for the centre, in pixels."""

    apply = langevin
    default_size = 0.6
    target_acceptance = 0.57
