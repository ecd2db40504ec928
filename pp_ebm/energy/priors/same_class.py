"""The prior that neighbours share a class."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.classed import Classed
from pp_ebm.shapes.xp import Scalar


class SameClass(PairTerm):
    """Favour the class of the sure neighbours. The effect of many neighbours levels off at 1."""

    @staticmethod
    def energy(a: Classed, b: Classed, image: Image) -> Scalar:
        return image.evidence(b) * (0.5 - a.same_class(b))

    @staticmethod
    def finish(total: Scalar) -> Scalar:
        return xp.tanh(total)
