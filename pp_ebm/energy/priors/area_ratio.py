"""Defines the joint prior on an object's area and aspect ratio."""

from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class AreaRatio(ObjectTerm):
    """A prior that favours one combination of area and width-to-length ratio (Mabon et al. 2024, eq. 13)."""

    area = Learnable(42.0, positive=True)
    area_spread = Learnable(20.0, positive=True)
    ratio = Learnable(0.46)
    ratio_spread = Learnable(0.1, positive=True)

    @staticmethod
    def energy(a: Oriented, area: Scalar, area_spread: Scalar, ratio: Scalar, ratio_spread: Scalar) -> Scalar:
        misfit = ((a.area - area) / area_spread) ** 2 + ((a.width / a.length - ratio) / ratio_spread) ** 2
        return -xp.exp(-0.5 * misfit)
