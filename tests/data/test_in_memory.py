"""Labels that a Python caller holds, against shapely's own geometries."""

import numpy as np
import pandas
import pytest
import shapely
import torch
from shapely import affinity

from pp_ebm.data.in_memory import labelled_in_memory
from pp_ebm.io.rasters import Frame
from pp_ebm.utils.errors import UserError

IMAGE = np.zeros((40, 60, 3), np.uint8)
BOX = shapely.box(10, 20, 18, 24)
MASK = np.zeros((40, 60), np.uint16)
MASK[20:24, 10:18] = 7


def read(labels, image=IMAGE):
    return labelled_in_memory([(image, labels)], "train")[0].labels


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (np.array([[14, 22]]), shapely.Point(14, 22)),
        ([(14, 22, 5)], shapely.Point(14, 22).buffer(5)),
        (torch.tensor([[10.0, 20, 18, 24]]), BOX),
        (np.array([[14, 22, 4, 8, 0.5]]), affinity.rotate(BOX, 0.5, use_radians=True)),
        (np.array([BOX.exterior.coords[:-1]]), BOX),
        ([BOX], BOX),
        (MASK, BOX),
        (MASK > 0, BOX),
        ({"xmin": [10], "ymin": [20], "xmax": [18], "ymax": [24]}, BOX),
        (pandas.DataFrame({"geometry": [BOX]}), BOX),
    ],
)
def test_each_form_gives_its_object(labels, expected):
    for image in (IMAGE, torch.zeros(3, 40, 60)):
        (geometry,) = read(labels, image).geometries
        assert shapely.hausdorff_distance(geometry, expected) < 0.02


def test_tables_and_detections_keep_their_classes(make_detections):
    labels = read(pandas.DataFrame({"x": [5, 9], "y": [6, 7], "label": ["a, b", "c"], "difficult": [False, True]}))
    assert labels.classes.tolist() == ["a, b", "c"] and labels.difficult.tolist() == [False, True]
    assert read(make_detections(Frame("a", 60, 40))).classes.tolist() == ["car", "=van", "car"]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([[30, 20, 8, 4]], "not xmin, ymin, xmax, ymax"),
        ([[10, 20, 18, 24, 1]] * 3, "boxes with a fifth column"),
        ([[14, 22, 4, 8, 45]], "radians"),
        ([[0.1, 0.2], [0.5, 0.5], [0.9, 0.3]], "fractions"),
        ([[np.nan, 3]], "nan"),
        (MASK.T, "no mask of"),
        (MASK / 9, "whole numbers"),
        ({"x": [1, 2], "y": [3, "far"]}, "row 1: 'far'"),
        ({"row": [1], "col": [2]}, "columns x and y"),
        ({"x": [1, 2], "y": [3]}, "each column"),
        (None, "no objects"),
        ([3, 4], "give rows"),
    ],
)
def test_unusable_labels_name_their_image(labels, message):
    with pytest.raises(UserError, match=f"The labels of train image 0.*: .*{message}"):
        read(labels)


@pytest.mark.parametrize(
    ("examples", "message"),
    [([IMAGE], "not a pair"), ([(IMAGE, [])], "no labelled object"), ({"a": ([[0]], [BOX])}, "a: a list"), (3, "list")],
)
def test_unusable_images_are_refused(examples, message):
    with pytest.raises(UserError, match=message):
        labelled_in_memory(examples, "train")
