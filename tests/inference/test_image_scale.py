"""Finding an image's scale, with the shipped vehicles on a drawn car park of 0.5 m per pixel."""

import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree

from pp_ebm import Detector
from pp_ebm.data.synthetic import car_park
from pp_ebm.io.rasters import open_raster
from pp_ebm.models import scale_search
from pp_ebm.models.trained import TrainedModel
from pp_ebm.utils.errors import UserError

PIXELS, ROWS = car_park((160, 128), seed=3)
SIZE = float(np.median(np.sqrt(ROWS[:, 2] * ROWS[:, 3])))


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(scale_search, "PIXELS", 160 * 128)
    monkeypatch.setattr(scale_search, "WINDOW", 128)


@pytest.fixture(scope="module")
def vehicles():
    return replace(TrainedModel.load("vehicles"), object_size=SIZE)


def enlarged(factor):
    return np.asarray(Image.fromarray(PIXELS).resize((160 * factor, 128 * factor), Image.Resampling.LANCZOS))


def share_found(found, factor):
    return np.mean(KDTree(found.centres / factor).query(ROWS[:, :2])[0] < 3)


def test_gsd_auto_finds_and_states_the_resolution(vehicles):
    found = Detector(vehicles, "localmax")(enlarged(3), gsd="auto")
    assert float(re.match(r"about (\S+) m per pixel", found.resolution)[1]) == pytest.approx(0.5 / 3, rel=0.25)
    assert share_found(found, 3) > 0.8


def test_a_model_of_many_scales_searches_unasked_and_whatever_the_tiling(vehicles):
    detector = Detector(replace(vehicles, gsd=None, factors=[0.4, 1.0]), "localmax")
    found = detector(enlarged(2))
    assert float(re.search(r"about (\d+) px", found.resolution)[1]) == pytest.approx(2 * SIZE, rel=0.25)
    assert share_found(found, 2) > 0.8
    detector.tile_side = 64
    with detector.open(enlarged(2)) as tiled:
        assert len(tiled.tiles) > 1 and tiled.pipeline.resolution == found.resolution


def test_the_size_that_the_user_gives_needs_no_search(vehicles, monkeypatch):
    monkeypatch.setattr(scale_search, "_factors", None)
    found = Detector(replace(vehicles, gsd=None, factors=[0.4, 1.0]), "localmax")(enlarged(4), object_size=4 * SIZE)
    assert "×0.25" in found.resolution and share_found(found, 4) > 0.8


def test_empty_ground_gives_no_scale(vehicles):
    ground = np.random.default_rng(0).normal(120, 2, (64, 64, 3)).astype(np.uint8)
    assert not scale_search.search_scale(vehicles, open_raster(ground)).clear
    assert "no scale showed objects" in Detector(vehicles, "localmax")(ground, gsd="auto").resolution


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"object_size": -3}, "object_size=-3"),
        ({"object_size": 0.2}, "in pixels"),
        ({"object_size": 400}, "larger than the image"),
        ({"object_size": 9, "gsd": "auto"}, "Leave one out"),
        ({"gsd": "automatic"}, "not a size"),
    ],
)
def test_bad_options_are_refused(vehicles, options, message):
    with pytest.raises(UserError, match=message):
        Detector(vehicles)(PIXELS, **options)


def test_a_classical_model_is_told_its_own_option():
    with pytest.raises(UserError, match=r"model\.radius"):
        Detector.load("discs", radius=(4, 9))(PIXELS, gsd="auto")
