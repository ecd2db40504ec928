"""Defines the prior that neighbours share a class."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.classed import Classed
from pp_ebm.shapes.xp import Scalar


class SameClass(PairTerm):
    """A prior that favours the class of an object's confident neighbours. Their total effect saturates at ±1."""

    @staticmethod
    def energy(a: Classed, b: Classed, image: Image) -> Scalar:
        return image.evidence(b) * (0.5 - a.same_class(b))

    @staticmethod
    def finish(total: Scalar) -> Scalar:
        return xp.tanh(total)
