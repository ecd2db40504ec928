"""Defines the prior on the angle between neighbours."""

from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class Alignment(PairTerm):
    """A prior that favours having a neighbour at an angle of `offset` radians (Mabon et al. 2024, eq. 15).

    An offset of 0 is parallel, and π/2 is perpendicular.
    """

    reduce = "min"
    offset = Learnable(0.0)

    @staticmethod
    def energy(a: Oriented, b: Oriented, offset: Scalar) -> Scalar:
        cos, sin = a.turn(b)
        return -((cos * xp.cos(offset) - sin * xp.sin(offset)) ** 2)
