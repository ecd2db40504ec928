"""The likelihood of the 2003 and 2005 papers."""

from pp_ebm.energy.coverage import CoverageTerm
from pp_ebm.energy.maps import Image
from pp_ebm.energy.sample_points import pixel
from pp_ebm.shapes import xp
from pp_ebm.shapes.xp import Scalar


class PixelLikelihood(CoverageTerm):
    """A pixel is of the objects' class if any covers it (2003, eq. 19). The map `log_odds` holds what that gains."""

    data = True

    @staticmethod
    def energy(count: Scalar, x: Scalar, y: Scalar, image: Image) -> Scalar:
        return -xp.minimum(count, 1.0) * pixel(image, "log_odds", x, y)
