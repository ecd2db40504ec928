"""The overlap prior of the 2007 paper."""

from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import Shape
from pp_ebm.shapes.xp import Scalar


class Crowding(PairTerm):
    """Each neighbour costs from 1, at the same centre, down to 0 at `reach` (eq. 24, where it is one diameter)."""

    @staticmethod
    def energy(a: Shape, b: Shape, reach: Scalar) -> Scalar:
        return 1.0 - a.distance(b) / reach
