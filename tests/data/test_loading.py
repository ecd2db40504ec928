import pytest
from PIL import Image

from pp_ebm.data.loading import read_split


@pytest.mark.parametrize("layout", ["{split}/{kind}", "{kind}/{split}"])
@pytest.mark.parametrize("names", [("train", "valid", "test"), ("Train2017", "Validation", "testing")])
def test_each_split_has_its_own_images(layout, names, tmp_path):
    for count, split in enumerate(names, 1):
        images, labels = (tmp_path / layout.format(split=split, kind=kind) for kind in ("images", "labels"))
        images.mkdir(parents=True)
        labels.mkdir(parents=True)
        Image.new("RGB", (8, 8)).save(images / "a.png")
        (labels / "a.txt").write_text("0 0.5 0.5 0.2 0.2\n" * count)
    splits = [read_split({"root": tmp_path, "synthetic": None}, split, None) for split in ("train", "val", "test")]
    assert [[len(sample.labels) for sample in samples] for samples in splits] == [[1], [2], [3]]
