"""The repulsion prior."""

from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Repulsion(PairTerm):
    """Penalise the nearest neighbour for being close (2024, eq. 16)."""

    reduce = "max"
    threshold = Learnable(0.0)

    @staticmethod
    def energy(a: Shape, b: Shape, reach: Scalar, threshold: Scalar) -> Scalar:
        return xp.relu(1.0 - a.distance(b) / reach - threshold)
