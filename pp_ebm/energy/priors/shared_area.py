"""The three area interactions of the 2003 paper, in square pixels."""

from pp_ebm.energy.coverage import CoverageTerm
from pp_ebm.energy.term import PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class PairedArea(PairTerm):
    """The area that each pair shares, once (eq. 15)."""

    @staticmethod
    def applies(a: Shape, b: Shape) -> Scalar:
        return a.may_touch(b)

    @staticmethod
    def energy(a: Shape, b: Shape) -> Scalar:
        return 0.5 * a.intersection(b)


class LargestArea(PairedArea):
    """For each object, the largest area that it shares with one neighbour (eq. 16)."""

    reduce = "max"

    @staticmethod
    def energy(a: Shape, b: Shape) -> Scalar:
        return a.intersection(b)


class CoveredArea(CoverageTerm):
    """For each object, its area that any other covers (eq. 17), in whole pixels. The paper chooses this one."""

    @staticmethod
    def energy(count: Scalar) -> Scalar:
        return xp.where(count > 1.5, count, 0.0)
