"""The alignment prior."""

from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class Alignment(PairTerm):
    """Favour a neighbour that meets at `offset` radians: 0 is parallel, π/2 is square (2024, eq. 15)."""

    reduce = "min"
    offset = Learnable(0.0)

    @staticmethod
    def energy(a: Oriented, b: Oriented, offset: Scalar) -> Scalar:
        cos, sin = a.turn(b)
        return -((cos * xp.cos(offset) - sin * xp.sin(offset)) ** 2)
