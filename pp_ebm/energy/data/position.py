"""The position term."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Position(ObjectTerm):
    """Minus the log probability of a centre here, with the logit lowered by `threshold` (2024, eq. 6)."""

    data = True
    sharpens = "position"
    threshold = Learnable(0.0)

    @staticmethod
    def energy(a: Shape, image: Image, threshold: Scalar) -> Scalar:
        return xp.softplus(threshold - image.at("position", a.x, a.y))
