"""Defines the prior on an object's area."""

from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Area(ObjectTerm):
    """A prior that favours an area near `mean` square pixels (Mabon et al. 2024, eq. 12)."""

    mean = Learnable(42.0, positive=True)
    spread = Learnable(20.0, positive=True)

    @staticmethod
    def energy(a: Shape, mean: Scalar, spread: Scalar) -> Scalar:
        return -xp.exp(-0.5 * ((a.area - mean) / spread) ** 2)
