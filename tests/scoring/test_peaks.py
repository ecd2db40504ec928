"""The method `peaks` reads the maps as the baseline of Mabon et al. (2024) does."""

import math

import pytest
import torch
from scipy.ndimage import maximum_filter

from pp_ebm import Detector
from pp_ebm.data.synthetic import car_park
from pp_ebm.energy import Energy, Maps, MarkMaps
from pp_ebm.sampling import Sampler
from pp_ebm.scoring import Peaks


def energy(shape, **marks):
    return Energy.from_config({"shape": shape, "marks": marks, "terms": {"constant": {}}})


def test_every_local_maximum_is_found_at_its_pixel_with_its_height():
    position = torch.randn(2, 20, 30, generator=torch.Generator().manual_seed(0))
    found = Peaks()(energy("point"), Maps(position.sigmoid(), {"position": position}), Sampler())
    maximal = position == torch.from_numpy(maximum_filter(position, (1, 3, 3)))
    image, row, column = maximal.nonzero().unbind(1)
    assert torch.equal(found.objects.item, image)
    assert torch.equal(found.objects.rows, torch.stack([column, row], 1) + 0.5)
    assert torch.allclose(found.scores, position[maximal].sigmoid())


def test_a_plateau_is_one_object_with_the_most_probable_bins():
    position = torch.full((1, 8, 8), -20.0)
    position[0, 2, 4:6] = 1.0
    index = torch.zeros(1, 4, 4, dtype=torch.int32)
    index[0, 1, 2] = 1
    table = torch.tensor([[[0.25] * 4] * 3, [[0.4, 0.0, 0.3, 0.3], [0.1, 0.2, 0.6, 0.1], [0.3, 0.1, 0.1, 0.5]]])
    maps = Maps(position.sigmoid(), {"position": position}, MarkMaps(index, table, 2))
    rectangles = energy("rectangle", width={"low": 2, "high": 10}, length={"low": 10, "high": 18})
    (row,) = Peaks()(rectangles, maps, Sampler()).objects.rows.tolist()
    assert row == pytest.approx([4.5, 2.5, 3.0, 15.0, 7 / 8 * math.pi])


def test_it_counts_with_a_model_folder_that_may_not_know_it():
    pixels, rows = car_park((200, 200), seed=1)[:2]
    assert len(Detector.load("vehicles", method="peaks")(pixels, gsd=0.5)) == pytest.approx(len(rows), rel=0.25)
