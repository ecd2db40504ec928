"""The hard core."""

from pp_ebm.energy.term import FORBIDDEN, Fixed, PairTerm
from pp_ebm.shapes.xp import Scalar


class HardCore(PairTerm):
    """Forbid two centres closer than `reach` (2005, eq. 11)."""

    weight = Fixed(FORBIDDEN)
    reach = Fixed(1.0, positive=True)

    @staticmethod
    def energy() -> Scalar:
        return 1.0
