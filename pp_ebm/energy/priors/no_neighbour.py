"""Defines the prior on isolated objects."""

from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.xp import Scalar


class NoNeighbour(PairTerm):
    """A prior equal to 1 for an object with no neighbour within `reach`, and else 0 (Mabon et al. 2024, eq. 18)."""

    @staticmethod
    def energy() -> Scalar:
        return 1.0

    @staticmethod
    def finish(total: Scalar) -> Scalar:
        return xp.where(total < 0.5, 1.0, 0.0)
