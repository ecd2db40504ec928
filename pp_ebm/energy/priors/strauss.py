"""The Strauss interaction."""

from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes.xp import Scalar


class Strauss(PairTerm):
    """1 for each pair closer than `reach`, shared by its two objects. The weight is -log γ."""

    @staticmethod
    def energy() -> Scalar:
        return 0.5
