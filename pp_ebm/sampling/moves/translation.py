"""Proposes a random shift of one object's centre."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import Outcome
from pp_ebm.sampling.kernels.buckets import Cell
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import Coordinates, State
from pp_ebm.sampling.kernels.walk import try_walk
from pp_ebm.sampling.moves.base import Move


@device
def translation(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    steps = Coordinates()
    steps[0] = size
    steps[1] = size
    return try_walk(state, cell, key, steps)


class Translation(Move):
    """A move that shifts one object. `size` is the longest step along each axis, in pixels."""

    apply = translation
    default_size = 1.5
    target_acceptance = 0.35
