"""Defines the t-test contrast term (Mabon et al. 2024, Table 1)."""

from collections.abc import Sequence

from pp_ebm.energy.data.gradient_contrast import oriented
from pp_ebm.energy.maps import Image
from pp_ebm.energy.sample_points import interior, pixel, rim
from pp_ebm.energy.term import Fixed, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class TTest(ObjectTerm):
    """A data term equal to minus Welch's t between the inside of an object and a line `gap` pixels outside it.

    It reads the map `band`. The sizes of the two samples are the object's area and its perimeter. `floor` is added to
    each standard deviation in quadrature, and `polarity` says whether objects are bright, dark or either.
    """

    data = True
    gap = Fixed(1.0)
    floor = Fixed(0.01)
    polarity = Fixed("either")

    @staticmethod
    def energy(a: Shape, image: Image, gap: Scalar, floor: Scalar, polarity: str) -> Scalar:
        points = rim(a)
        inner, inner_variance = _moments([pixel(image, "band", x, y) for x, y in interior(a)])
        outer, outer_variance = _moments(
            [pixel(image, "band", p.x + gap * p.normal_x, p.y + gap * p.normal_y) for p in points]
        )
        error = (inner_variance + floor**2) / a.area + (outer_variance + floor**2) / sum(p.length for p in points)
        return -oriented((inner - outer) / xp.sqrt(error), polarity)


def _moments(values: Sequence[Scalar]) -> tuple[Scalar, Scalar]:
    mean = sum(values) / len(values)
    return mean, sum((value - mean) ** 2 for value in values) / len(values)
