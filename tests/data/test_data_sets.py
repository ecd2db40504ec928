"""Data sets are read as other tools save them."""

import pytest
import shapely

from pp_ebm.data.loading import read_split
from pp_ebm.utils.errors import UserError
from tests.io import label_writers as write

LINE = "0 0.5 0.5 0.2 0.2\n"


def splits(root):
    read = (read_split({"root": root, "synthetic": None}, split, None) for split in ("train", "val", "test"))
    return [{sample.path.stem: sample.labels.classes.tolist() for sample in samples} for samples in read]


def add_image(folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    write.plain(folder, f"{name}.png")


@pytest.mark.parametrize("layout", ["{split}/{kind}", "{kind}/{split}"])
def test_a_split_with_no_labels_is_skipped_with_a_note(tmp_path, caplog, layout):
    for split in ("train", "test"):
        add_image(tmp_path / layout.format(split=split, kind="images"), split)
    labels = write.text(tmp_path / layout.format(split="train", kind="labels") / "train.txt", LINE)
    write.text(labels.parent.with_suffix(".cache"), "\x93NUMPY")
    assert splits(tmp_path) == [{"train": ["0"]}, {}, {}]
    assert ["test is skipped" in record.message for record in caplog.records] == [True]


def test_coco_s_labels_lie_beside_the_splits(tmp_path):
    for count, split in enumerate(["train2017", "val2017"], 1):
        add_image(tmp_path / split, "a")
        write.coco(tmp_path, shapely.box(*write.random_boxes(0, count).T), f"annotations/instances_{split}.json")
    assert splits(tmp_path) == [{"a": ["bird"]}, {"a": ["bird"] * 2}, {}]


@pytest.mark.parametrize(
    "description",
    [
        "path: /on/another/machine\ntrain: [north/images, south/images]\nval: west/images\nnames: {0: olive}",
        "train: [../north/images, ../south/images]\nval: ../west/images\ntest: ../test/images\nnames: [olive]",
        "path: .\ntrain: list.txt\nval: [west/images, north/images]\ntest:\nnames: [olive]",
    ],
)
def test_an_ultralytics_description(tmp_path, description):
    for folder, name in [("north", "a"), ("south", "b"), ("south", "empty"), ("west", "c"), ("unlisted", "d")]:
        add_image(tmp_path / folder / "images", name)
        if name != "empty":
            write.text(tmp_path / folder / "labels" / f"{name}.txt", LINE)
    write.text(
        tmp_path / "list.txt", "./north/images/a.png\ndata/south/images/b.png\nC:\\set\\south\\images\\empty.png\n"
    )
    path = write.text(tmp_path / "olives.yaml", description)
    assert splits(path) == [{"a": ["olive"], "b": ["olive"], "empty": []}, {"c": ["olive"]}, {}]


def test_a_description_that_leads_nowhere_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"data\.yaml: it names images/train"):
        splits(write.text(tmp_path / "data.yaml", "train: images/train"))
