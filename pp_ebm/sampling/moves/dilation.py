"""Proposes a random change to the sizes of one object."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import Outcome
from pp_ebm.sampling.kernels.buckets import Cell
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import PERIODIC, Coordinates, State
from pp_ebm.sampling.kernels.walk import try_walk
from pp_ebm.sampling.moves.base import Move
from pp_ebm.shapes import ObjectSpace


@device
def dilation(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    steps = size * (Coordinates(1.0) - PERIODIC)
    steps[0] = 0.0
    steps[1] = 0.0
    return try_walk(state, cell, key, steps)


class Dilation(Move):
    """A move that resizes one object. `size` is the longest step, as a share of each mark's range."""

    apply = dilation
    default_size = 0.1
    target_acceptance = 0.35

    def suits(self, space: ObjectSpace) -> bool:
        return any(not mark.periodic for mark in space.ranges)
