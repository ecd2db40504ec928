"""Defines a learned pair energy that depends on offset and angle."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Fixed, Learnable, PairTerm
from pp_ebm.shapes import xp
from pp_ebm.shapes.oriented import Oriented
from pp_ebm.shapes.xp import Scalar


class PairTable(PairTerm):
    """A prior that is a learned table of a neighbour's relative position and angle, for the best neighbour.

    Each entry is multiplied by the neighbour's evidence and its similarity in length, and the lowest result is kept.
    The table's axes are the neighbour's offset along and across the object, from 0 to `reach`, and the angle between
    them, from parallel to perpendicular.
    """

    reduce = "min"
    reach = Fixed(24.0, positive=True)
    table = Learnable([[[-0.3, -0.05, -0.05]] * 7] * 7)
    tolerance = Learnable(0.4, positive=True)
    """The log ratio of the two lengths at which their similarity falls to one half."""

    @staticmethod
    def energy(a: Oriented, b: Oriented, image: Image, reach: Scalar, table: Scalar, tolerance: Scalar) -> Scalar:
        along, across = a.offset(b)
        shares = xp.abs(along) / reach, xp.abs(across) / reach, xp.abs(a.turn(b)[1])
        entry = xp.interpolate(table, *(share * (size - 1) for share, size in zip(shares, table.shape, strict=True)))
        likeness = 1.0 / (1.0 + ((xp.log(a.length) - xp.log(b.length)) / tolerance) ** 2)
        return image.evidence(b) * likeness * entry
