"""The overlap priors."""

from typing import ClassVar

from pp_ebm.energy.term import Learnable, PairTerm, Reduction
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Overlap(PairTerm):
    """Penalise the largest share of the smaller object that a neighbour covers, past `allowed` (2024, eq. 14)."""

    reduce: ClassVar[Reduction] = "max"
    allowed = Learnable(0.0)

    @staticmethod
    def applies(a: Shape, b: Shape) -> Scalar:
        return a.may_touch(b)

    @staticmethod
    def energy(a: Shape, b: Shape, allowed: Scalar) -> Scalar:
        return xp.relu(a.intersection(b) / xp.minimum(a.area, b.area) - allowed)


class SummedOverlap(Overlap):
    """The same over all neighbours (2005, eq. 9). A maximum saturates, and lets a strong peak collect a pile."""

    reduce = "sum"
