"""Defines a learned pair energy that depends on distance."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class DistanceTable(PairTerm):
    """A prior that sums a learned curve of distance over the neighbours, each weighted by its own evidence.

    The curve's knots are evenly spaced from 0 to `reach`.
    """

    curve = Learnable([0.0] * 7)

    @staticmethod
    def energy(a: Shape, b: Shape, image: Image, reach: Scalar, curve: Scalar) -> Scalar:
        return image.evidence(b) * xp.interpolate(curve, a.distance(b) / reach * (curve.shape[0] - 1))
