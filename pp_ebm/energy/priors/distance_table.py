"""A learned pair energy over distance."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class DistanceTable(PairTerm):
    """A curve with even knots from 0 to `reach`, summed over the neighbours, each times its own evidence."""

    curve = Learnable([0.0] * 7)

    @staticmethod
    def energy(a: Shape, b: Shape, image: Image, reach: Scalar, curve: Scalar) -> Scalar:
        return image.evidence(b) * xp.interpolate(curve, a.distance(b) / reach * (curve.shape[0] - 1))
