"""Defines the hard core, a minimum distance between objects."""

from pp_ebm.energy.term import FORBIDDEN, Fixed, PairTerm
from pp_ebm.shapes.xp import Scalar


class HardCore(PairTerm):
    """A prior that forbids two centres closer than `reach` (Perrin et al. 2005, eq. 11)."""

    weight = Fixed(FORBIDDEN)
    reach = Fixed(1.0, positive=True)

    @staticmethod
    def energy() -> Scalar:
        return 1.0
