"""The sampler's moves, one a file."""

from pp_ebm.registry import import_all
from pp_ebm.sampling.moves.base import MOVES, Move

import_all(__name__)

__all__ = ["MOVES", "Move"]
