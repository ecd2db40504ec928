"""Holds the sampler's moves, one in each file."""

from pp_ebm.sampling.moves.base import MOVES, Move
from pp_ebm.utils.registry import import_all

import_all(__name__)

__all__ = ["MOVES", "Move"]
