"""Defines the Strauss interaction."""

from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes.xp import Scalar


class Strauss(PairTerm):
    """A prior equal to 1 for each pair closer than `reach`, split between its two objects. The weight is -log γ."""

    @staticmethod
    def energy() -> Scalar:
        return 0.5
