"""Defines the priors that penalise overlapping objects."""

from typing import ClassVar

from pp_ebm.energy.term import Learnable, PairTerm, Reduction
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Overlap(PairTerm):
    """A prior that penalises an object's largest overlap with a neighbour (Mabon et al. 2024, eq. 14).

    The overlap is the shared area as a fraction of the smaller object's, in excess of `allowed`.
    """

    reduce: ClassVar[Reduction] = "max"
    allowed = Learnable(0.0)

    @staticmethod
    def applies(a: Shape, b: Shape) -> Scalar:
        return a.may_touch(b)

    @staticmethod
    def energy(a: Shape, b: Shape, allowed: Scalar) -> Scalar:
        return xp.relu(a.intersection(b) / xp.minimum(a.area, b.area) - allowed)


class SummedOverlap(Overlap):
    """A prior that sums the overlap over all neighbours (Perrin et al. 2005, eq. 9).

    The maximum in `Overlap` saturates, which lets many objects pile up on one strong peak of the data term.
    """

    reduce = "sum"
