"""Defines the overlap prior of Descombes et al. (2007)."""

from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import Shape
from pp_ebm.shapes.xp import Scalar


class Crowding(PairTerm):
    """A prior that penalises each neighbour linearly, from 1 at the same centre down to 0 at `reach`.

    See Descombes et al. (2007), eq. 24, where the reach is one diameter.
    """

    @staticmethod
    def energy(a: Shape, b: Shape, reach: Scalar) -> Scalar:
        return 1.0 - a.distance(b) / reach
