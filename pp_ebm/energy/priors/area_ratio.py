"""The joint area and ratio prior."""

from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class AreaRatio(ObjectTerm):
    """Favour one kind of object, by area and by width over length at once (2024, eq. 13)."""

    area = Learnable(42.0, positive=True)
    area_spread = Learnable(20.0, positive=True)
    ratio = Learnable(0.46)
    ratio_spread = Learnable(0.1, positive=True)

    @staticmethod
    def energy(a: Oriented, area: Scalar, area_spread: Scalar, ratio: Scalar, ratio_spread: Scalar) -> Scalar:
        misfit = ((a.area - area) / area_spread) ** 2 + ((a.width / a.length - ratio) / ratio_spread) ** 2
        return -xp.exp(-0.5 * misfit)
