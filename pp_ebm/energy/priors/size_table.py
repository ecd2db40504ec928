"""Defines a learned prior on size."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Fixed, Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class SizeTable(ObjectTerm):
    """A prior that is a learned table over one mark's range and the object's presence logit from -4 to 4."""

    mark = Fixed("length")
    table = Learnable([[0.0] * 2] * 7)

    @staticmethod
    def energy(a: Shape, image: Image, mark: str, table: Scalar) -> Scalar:
        rows, columns = table.shape
        confidence = image.at("presence", a.x, a.y) / 8.0 + 0.5
        return xp.interpolate(table, image.unit(mark, a) * (rows - 1), confidence * (columns - 1))
