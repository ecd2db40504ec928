import numpy as np
import pytest

from pp_ebm.io.rasters import open_raster
from pp_ebm.io.rasters.contrast import MOST_GAIN, USUAL_RANGE, stretched


def image(gain=1.0, offset=0.0):
    return (gain * np.random.default_rng(0).integers(5, 251, (90, 120, 3)) + offset).round().astype(np.uint8)


def test_an_image_of_usual_contrast_is_left_as_it_is():
    raster = open_raster(image())
    assert stretched(raster) is raster


@pytest.mark.parametrize(("gain", "offset"), [(0.3, 140), (0.25, 1)])
def test_a_pale_or_dark_image_is_stretched_alike_in_every_window(gain, offset):
    raster = stretched(open_raster(image(gain, offset)))
    whole, _ = raster.read(0, 0, 120, 90)
    assert np.ptp(whole) == pytest.approx(USUAL_RANGE, abs=0.01)
    part, valid = raster.read(100, 10, 30, 20)
    assert (
        np.array_equal(part[..., :20], whole[:, 10:30, 100:]) and not valid[:, 20:].any() and not part[..., 20:].any()
    )


def test_empty_ground_stays_faint():
    pixels = image(0.02, 60)
    whole, _ = stretched(open_raster(pixels)).read(0, 0, 120, 90)
    assert whole.std() == pytest.approx(MOST_GAIN * (pixels / 255).std(), rel=1e-3) and whole.std() < 0.03
