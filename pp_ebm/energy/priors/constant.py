"""The cost of an object."""

from pp_ebm.energy.term import ObjectTerm
from pp_ebm.shapes.xp import Scalar


class Constant(ObjectTerm):
    """The same energy for every object. Alone, it gives a Poisson process of intensity exp(-weight)."""

    @staticmethod
    def energy() -> Scalar:
        return 1.0
