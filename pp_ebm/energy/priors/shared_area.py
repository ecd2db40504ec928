"""Defines the three area interactions of Perrin et al. (2003), in square pixels."""

from pp_ebm.energy.coverage import CoverageTerm
from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class PairedArea(PairTerm):
    """A prior equal to the area that each pair shares, counted once (Perrin et al. 2003, eq. 15)."""

    @staticmethod
    def applies(a: Shape, b: Shape) -> Scalar:
        return a.may_touch(b)

    @staticmethod
    def energy(a: Shape, b: Shape) -> Scalar:
        return 0.5 * a.intersection(b)


class LargestArea(PairedArea):
    """A prior equal to the largest area that an object shares with one neighbour (Perrin et al. 2003, eq. 16)."""

    reduce = "max"

    @staticmethod
    def energy(a: Shape, b: Shape) -> Scalar:
        return a.intersection(b)


class CoveredArea(CoverageTerm):
    """A prior equal to the area of an object that any other covers, in whole pixels.

    See Perrin et al. (2003), eq. 17. It is the interaction that the paper chooses.
    """

    @staticmethod
    def energy(count: Scalar) -> Scalar:
        return xp.where(count > 1.5, count, 0.0)
