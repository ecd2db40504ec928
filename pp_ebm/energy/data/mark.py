"""Defines the data term that compares an object's mark with the network's prediction."""

from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Fixed, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Mark(ObjectTerm):
    """A data term equal to minus the log density that the network gives one mark (Mabon et al. 2024, eq. 9 to 11)."""

    data = True
    mark = Fixed("width")

    @staticmethod
    def energy(a: Shape, image: Image, mark: str) -> Scalar:
        return -xp.log(image.mark_density(mark, a) + 1e-4)

    @property
    def sharpens(self) -> str:
        return self.fixed["mark"]
