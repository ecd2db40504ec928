"""Defines the pixel likelihood of Perrin et al. (2003) and Perrin et al. (2005)."""

from pp_ebm.energy.coverage import CoverageTerm
from pp_ebm.energy.maps import Image
from pp_ebm.energy.sample_points import pixel
from pp_ebm.shapes import xp
from pp_ebm.shapes.xp import Scalar


class PixelLikelihood(CoverageTerm):
    """A data term that assigns each covered pixel to the objects' class (Perrin et al. 2003, eq. 19).

    The map `log_odds` holds the log likelihood that a pixel gains by belonging to an object, not to the background.
    """

    data = True

    @staticmethod
    def energy(count: Scalar, x: Scalar, y: Scalar, image: Image) -> Scalar:
        return -xp.minimum(count, 1.0) * pixel(image, "log_odds", x, y)
