"""The ratio prior."""

from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class Ratio(ObjectTerm):
    """Favour a width over length near `mean` (2024, eq. 12)."""

    mean = Learnable(0.46)
    spread = Learnable(0.1, positive=True)

    @staticmethod
    def energy(a: Oriented, mean: Scalar, spread: Scalar) -> Scalar:
        return -xp.exp(-0.5 * ((a.width / a.length - mean) / spread) ** 2)
