"""Defines the learned prior that objects come in groups."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Fixed, Learnable, PairTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Crowd(PairTerm):
    """A prior that is a learned table over an object's number of confident neighbours and its own confidence.

    Each neighbour is weighted by its own evidence, so weak candidates cannot support each other. The rows are evenly
    spaced in log(1 + count) from 0 to 3, and the columns in the object's presence logit from -4 to 4.
    """

    reach = Fixed(40.0, positive=True)
    table = Learnable([[0.0] * 3] * 5)

    @staticmethod
    def energy(a: Shape, b: Shape, image: Image, reach: Scalar) -> Scalar:
        return image.evidence(b) ** 2 * (1.0 - ((a.x - b.x) ** 2 + (a.y - b.y) ** 2) / reach**2)

    @staticmethod
    def finish(total: Scalar, a: Shape, image: Image, table: Scalar) -> Scalar:
        rows, columns = table.shape
        confidence = image.at("presence", a.x, a.y) / 8.0 + 0.5
        return xp.interpolate(table, xp.log(1.0 + xp.relu(total)) * ((rows - 1) / 3), confidence * (columns - 1))
