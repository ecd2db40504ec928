"""Random labels, in every format, unit and axis convention, come back as they were or are refused by name."""

import pytest

from pp_ebm.io.labels import read_labelled
from pp_ebm.utils.errors import UserError
from tests.io import label_writers as write

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

SEEDS = range(2)
TABLES_AND_LAYERS = write.OPEN_UNITS[:6]
SETTLED = ("qgis", "map", "degrees")
"""A table's or a layer's values, with its image, leave no doubt of these units."""


@pytest.mark.parametrize("writer", write.OWN_UNITS)
def test_each_tool_s_file_gives_its_objects_back(tmp_path, writer):
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        writer(folder, boxes := write.random_boxes([seed, write.OWN_UNITS.index(writer)]))
        (image,) = read_labelled(folder)
        assert write.error(image.labels, boxes) < 0.02 and not image.labels.difficult.any()


@pytest.mark.parametrize("units", write.UNITS)
@pytest.mark.parametrize("writer", write.OPEN_UNITS)
def test_labels_in_any_units_come_back_or_are_refused_with_the_option_that_reads_them(tmp_path, writer, units):
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        boxes = write.random_boxes([seed, write.OPEN_UNITS.index(writer), [*write.UNITS].index(units)])
        file = writer(folder, write.converted(folder, boxes, units))
        try:
            (image,) = read_labelled(folder)
        except UserError as refusal:
            assert file.name in str(refusal) and "label_units=" in str(refusal)
            assert units != "pixels" and not (units in SETTLED and writer in TABLES_AND_LAYERS)
            (image,) = read_labelled(folder, label_units=units)
        assert write.error(image.labels, boxes) < 0.02
