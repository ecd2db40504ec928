"""Defines the constant cost of an object."""

from pp_ebm.energy.term import ObjectTerm
from pp_ebm.shapes.xp import Scalar


class Constant(ObjectTerm):
    """A prior that gives every object the same energy. Alone, it gives a Poisson process of intensity exp(-weight)."""

    @staticmethod
    def energy() -> Scalar:
        return 1.0
