"""Exports everything that a user's own move needs. Kernel code must import each name itself, not `kit`."""

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, try_birth, try_death, try_replace
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_row, member, population, wrapped
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates, State
from pp_ebm.sampling.kernels.random import below, normal, uniform, uniforms
from pp_ebm.sampling.kernels.walk import try_walk
from pp_ebm.sampling.moves.base import Move

__all__ = [
    "DIMENSION", "REJECTED", "SKIPPED", "Cell", "Coordinates", "Move", "Outcome", "State", "below", "coordinates",
    "device", "holds", "make_row", "member", "normal", "population", "try_birth", "try_death", "try_replace",
    "try_walk", "uniform", "uniforms", "wrapped",
]  # fmt: skip
