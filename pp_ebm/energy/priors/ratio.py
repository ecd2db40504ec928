"""Defines the prior on an object's aspect ratio."""

from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class Ratio(ObjectTerm):
    """A prior that favours a width-to-length ratio near `mean` (Mabon et al. 2024, eq. 12)."""

    mean = Learnable(0.46)
    spread = Learnable(0.1, positive=True)

    @staticmethod
    def energy(a: Oriented, mean: Scalar, spread: Scalar) -> Scalar:
        return -xp.exp(-0.5 * ((a.width / a.length - mean) / spread) ** 2)
