import pytest

from pp_ebm import Detector
from pp_ebm.evaluation import best_f1, match_centres
from pp_ebm.io.labels import read_labelled
from pp_ebm.models.trained import PRETRAINED, WEIGHTS_FILE


@pytest.mark.parametrize("folder", sorted(PRETRAINED.iterdir()), ids=lambda folder: folder.name)
def test_a_shipped_model_is_small_and_calibrated_and_has_a_card(folder):
    assert (folder / WEIGHTS_FILE).stat().st_size < 5e6 and f"`{folder.name}`" in (folder / "README.md").read_text(
        "utf-8"
    )
    assert Detector.load(folder.name).calibration.count_law["calibrated"]


def test_the_palm_model_finds_real_palms(shared_data):
    detector, images = Detector.load("palms", method="localmax"), read_labelled(shared_data / "palms" / "train")[:3]
    found = [(detector(image.path), image.labels) for image in images]
    assert best_f1([match_centres(each.centres, each.scores, labels, 15) for each, labels in found]).f1 > 0.8
