"""Proposes a random rotation of one object."""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import Outcome
from pp_ebm.sampling.kernels.buckets import Cell
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import PERIODIC, State
from pp_ebm.sampling.kernels.walk import try_walk
from pp_ebm.sampling.moves.base import Move
from pp_ebm.shapes import ObjectSpace


@device
def rotation(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    return try_walk(state, cell, key, size * PERIODIC)


class Rotation(Move):
    """A move that rotates one object. `size` is the largest turn, as a share of π."""

    apply = rotation
    default_size = 0.1
    target_acceptance = 0.44

    def suits(self, space: ObjectSpace) -> bool:
        return any(mark.periodic for mark in space.ranges)
