import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from pp_ebm.io.rasters import borders, open_raster
from pp_ebm.io.rasters.reduced import reduced

RANDOM = np.random.default_rng(0)
GROUND = (ndimage.gaussian_filter(RANDOM.normal(size=(120, 160)), 1) * 60 + 120).clip(30, 220)
Y, X = np.mgrid[:120, :160]
OUTSIDE = {
    "strip": X < 30,
    "frame": (np.minimum(X, 159 - X) < 9) | (np.minimum(Y, 119 - Y) < 5),
    "turned": abs(X - 80) / 110 + abs(Y - 60) / 85 > 1,
    "ragged": np.hypot(X - 80, Y - 60) > 50 + 6 * np.sin(5 * np.arctan2(Y - 60, X - 80)),
}


def read(image):
    with open_raster(image) as raster:
        return *raster.read(0, 0, 160, 120), raster.notes


@pytest.mark.parametrize("form", OUTSIDE)
@pytest.mark.parametrize(("dtype", "value"), [("u1", 0), ("u1", 255), ("u2", 65535), ("i2", -9999), ("f4", -3.4e38)])
def test_a_border_reads_as_if_it_were_declared(form, dtype, value):
    image = np.where(OUTSIDE[form], value, GROUND).astype(dtype)
    pixels, valid, notes = read(image)
    np.testing.assert_array_equal(valid, ~OUTSIDE[form])
    np.testing.assert_array_equal(pixels, read(np.ma.array(image, mask=OUTSIDE[form]))[0])
    assert f"{value:g}" in notes[0]


def test_a_fill_value_is_nodata_in_holes_too_unless_it_is_among_the_measurements():
    hole = np.hypot(X - 80, Y - 60) < 9
    np.testing.assert_array_equal(read(np.where(hole, -9999, GROUND))[1], ~hole)
    assert read(np.where(hole, -9999, np.rint(GROUND) - 10_100))[1].all()


@pytest.mark.parametrize("step_side", [2048, 50])
def test_white_objects_inside_a_white_border_stay_whatever_the_window(monkeypatch, step_side):
    monkeypatch.setattr(borders, "GRID_SIDE", step_side)
    image = np.where(OUTSIDE["turned"] | (np.hypot(X - 80, Y - 60) < 12), 255, GROUND).astype(np.uint8)
    with open_raster(image) as raster:
        np.testing.assert_array_equal(raster.read(0, 0, 160, 120)[1], ~OUTSIDE["turned"])
        np.testing.assert_array_equal(raster.read(7, 11, 70, 50)[1], ~OUTSIDE["turned"][11:61, 7:77])
        assert reduced(raster, 40).valid.mean() == pytest.approx(1 - OUTSIDE["turned"].mean(), abs=0.02)


@pytest.mark.parametrize("value", [0, 255])
def test_a_border_survives_jpeg(tmp_path, value):
    outside = OUTSIDE["frame"] | OUTSIDE["strip"]
    Image.fromarray(np.where(outside, value, GROUND).astype(np.uint8)).save(tmp_path / "a.jpg", quality=90)
    valid = read(tmp_path / "a.jpg")[1]
    assert valid[~outside].all() and valid[outside].mean() < 0.02


def test_backgrounds_and_highlights_of_one_value_are_not_borders():
    cells = np.hypot(X % 30 - 15, Y % 30 - 15) < 8
    glow = 200 * np.exp(-(np.hypot(X - 80, Y - 60) ** 2) / 600) * RANDOM.uniform(0.9, 1, X.shape)
    images = {
        "cells on black": cells * GROUND,
        "cells on white": np.where(cells, GROUND, 255),
        "cells beside a sheet": (cells | (X > 70)) * GROUND,
        "clipped noise": cells * GROUND + RANDOM.normal(-1, 1, X.shape),
        "one colony that fades to black": glow,
        "an overexposed side": GROUND + 4 * (70 - X).clip(0),
        "a saturated cell in the corner": np.where(np.hypot(X, Y) < 16, 255, GROUND),
        "two flat halves": (X > 80) * 200,
        "blank": 0 * X,
    }
    assert [name for name, image in images.items() if not read(image.clip(0, 255).astype(np.uint8))[1].all()] == []
