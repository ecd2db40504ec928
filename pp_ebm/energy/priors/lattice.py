"""The alignment prior of the 2005 paper."""

from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Lattice(PairTerm):
    """-1 for a neighbour one step away along a row, fading to 0 at `tolerance` pixels from there (eq. 10).

    `steps` are three vectors (x, y), as a triangular lattice has three rows through each site. Repeat one for two.
    """

    steps = Learnable([[10.0, 0.0], [0.0, 10.0], [0.0, 10.0]])
    tolerance = Learnable(3.0, positive=True)

    @staticmethod
    def energy(a: Shape, b: Shape, steps: Scalar, tolerance: Scalar) -> Scalar:
        dx, dy, quality = b.x - a.x, b.y - a.y, 0.0
        for k in (0.0, 1.0, 2.0):
            x, y = xp.take(steps, k, 0.0), xp.take(steps, k, 1.0)
            miss = dx**2 + dy**2 + x**2 + y**2 - 2.0 * xp.abs(dx * x + dy * y)  # to the nearer of ±step, squared
            quality = xp.maximum(quality, 1.0 - miss / tolerance**2)
        return -quality
