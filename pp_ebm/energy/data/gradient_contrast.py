"""Defines the gradient contrast term (Mabon et al. 2024, Table 1)."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.sample_points import pixel, rim
from pp_ebm.energy.term import Fixed, Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar
from pp_ebm.utils.errors import UserError


class GradientContrast(ObjectTerm):
    """A data term that favours an outline that follows the image's edges.

    The energy is the mean cosine between the outline's normal and the image's gradient, signed by `polarity` to be -1
    for a perfect object. It reads the maps `slope_x` and `slope_y` without interpolation. Gradients weaker than
    `softness` count less, in proportion.
    """

    data = True
    softness = Learnable(0.02, positive=True)
    polarity = Fixed("either")

    @staticmethod
    def energy(a: Shape, image: Image, softness: Scalar, polarity: str) -> Scalar:
        flux = perimeter = 0.0
        for point in rim(a):
            across, down = (pixel(image, layer, point.x, point.y) for layer in ("slope_x", "slope_y"))
            outward = across * point.normal_x + down * point.normal_y
            flux = flux + point.length * outward / xp.sqrt(across**2 + down**2 + softness**2)
            perimeter = perimeter + point.length
        return -oriented(-flux / perimeter, polarity)


def oriented(brighter: Scalar, polarity: str) -> Scalar:
    """Turn a signed contrast into one that is positive for the wanted polarity: bright, dark or either."""
    if polarity not in ("bright", "dark", "either"):
        raise UserError(f"polarity={polarity} is not valid for a contrast term; give bright, dark or either.")
    return xp.abs(brighter) if polarity == "either" else brighter if polarity == "bright" else -brighter
