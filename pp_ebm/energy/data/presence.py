"""Defines the data term that reads the network's presence map."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Presence(ObjectTerm):
    """A data term that is a learned curve of the network's presence logit, with evenly spaced knots from -6 to 6.

    The position map says where a centre is, given an object; this term sets the odds that there is one.
    """

    data = True
    curve = Learnable([0.0, 0.0, -0.1, -0.7, -2.1, -4.0, -6.0])

    @staticmethod
    def energy(a: Shape, image: Image, curve: Scalar) -> Scalar:
        share = image.at("presence", a.x, a.y) / 12.0 + 0.5
        return xp.interpolate(curve, share * (curve.shape[0] - 1))
