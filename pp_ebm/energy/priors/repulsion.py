"""Defines the prior that pushes neighbours apart."""

from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Repulsion(PairTerm):
    """A prior that penalises an object whose nearest neighbour is close (Mabon et al. 2024, eq. 16)."""

    reduce = "max"
    threshold = Learnable(0.0)

    @staticmethod
    def energy(a: Shape, b: Shape, reach: Scalar, threshold: Scalar) -> Scalar:
        return xp.relu(1.0 - a.distance(b) / reach - threshold)
