"""Defines the prior that draws neighbours together."""

from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Attraction(PairTerm):
    """A prior that penalises an object whose nearest neighbour within `reach` is far (Mabon et al. 2024, eq. 17)."""

    reduce = "min"
    threshold = Learnable(0.0)

    @staticmethod
    def energy(a: Shape, b: Shape, reach: Scalar, threshold: Scalar) -> Scalar:
        return xp.relu(a.distance(b) / reach - threshold)
