"""Defines Geyer's saturation interaction."""

from pp_ebm.energy.term import Fixed, PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.xp import Scalar


class Geyer(PairTerm):
    """A prior equal to an object's number of neighbours, capped at `saturation`. The weight is -log γ."""

    saturation = Fixed(1.0)

    @staticmethod
    def energy() -> Scalar:
        return 1.0

    @staticmethod
    def finish(total: Scalar, saturation: Scalar) -> Scalar:
        return xp.minimum(total, saturation)
