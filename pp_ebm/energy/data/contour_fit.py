"""Defines the data term of Kulikova et al. (2010)."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.sample_points import pixel
from pp_ebm.energy.term import ObjectTerm
from pp_ebm.shapes import Shape
from pp_ebm.shapes.xp import Scalar


class ContourFit(ObjectTerm):
    """A data term that gives a point the energy of the evolved contour whose site is that pixel.

    It reads the map `fit`. This is H₁ in Kulikova et al. (2010).
    """

    data = True

    @staticmethod
    def energy(a: Shape, image: Image) -> Scalar:
        return pixel(image, "fit", a.x, a.y)
