"""The pull of the detection loss is a normal prior around the starting values."""

from importlib.resources import files
from unittest import mock

import numpy as np
import pytest
import torch
import yaml

from pp_ebm.data.training_image import TrainingImage
from pp_ebm.energy import Energy
from pp_ebm.learning.map_cache import Batch, ImageWithMaps
from pp_ebm.learning.objectives.detection import SITES_PER_IMAGE, Detection
from pp_ebm.sampling import Sampler
from tests.support import MARKS, rough_maps

SETTINGS = yaml.safe_load((files("pp_ebm.configs") / "fit" / "detection.yaml").read_text())


def loss(pull, images, moved):
    terms = {"constant": {"weight": 2.0}, "position": {"weight": 1.0}}
    energy = Energy.from_config({"shape": "rectangle", "marks": MARKS, "terms": terms})
    nothing = torch.zeros(0, 5), torch.zeros(0, dtype=torch.bool), np.empty(0)
    example = ImageWithMaps(
        TrainingImage("", torch.zeros(3, 32, 32, dtype=torch.uint8), *nothing), rough_maps(1, 32, 32)
    )
    module = Detection(energy, Sampler(), [example] * images, SETTINGS | {"pull": pull})
    next(energy.parameters()).data += moved
    with mock.patch.object(module, "report"), mock.patch.object(module, "report_negatives"):
        return module.loss([0], Batch.of([example], torch.device("cpu")), seed=0).item()


@pytest.mark.parametrize(("images", "moved"), [(1, 0.0), (1, 2.0), (10, 2.0)])
def test_the_pull_grows_with_the_squared_distance_and_fades_with_more_images(images, moved):
    extra = loss(8, images, moved) - loss(0, images, moved)
    assert extra * SITES_PER_IMAGE * images == pytest.approx(8 * moved**2, abs=0.01)
