"""Defines the data term that compares an object's centre with the network's position map."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Position(ObjectTerm):
    """A data term equal to minus the log probability that a centre lies at this point (Mabon et al. 2024, eq. 6).

    The logit comes from the map `position`, and is lowered by `threshold`.
    """

    data = True
    sharpens = "position"
    threshold = Learnable(0.0)

    @staticmethod
    def energy(a: Shape, image: Image, threshold: Scalar) -> Scalar:
        return xp.softplus(threshold - image.at("position", a.x, a.y))
