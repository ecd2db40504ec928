"""The data term of the 2010 paper."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.sample_points import pixel
from pp_ebm.energy.term import ObjectTerm
from pp_ebm.shapes import Shape
from pp_ebm.shapes.xp import Scalar


class ContourFit(ObjectTerm):
    """The energy of the evolved contour whose site is this pixel, from the map `fit` (the paper's H₁)."""

    data = True

    @staticmethod
    def energy(a: Shape, image: Image) -> Scalar:
        return pixel(image, "fit", a.x, a.y)
