"""`Detections.save` writes files that other programs, and the label readers, read back."""

import json

import numpy as np
import pyogrio.raw
import pytest
import shapely
from affine import Affine
from PIL import Image
from rasterio.crs import CRS

from pp_ebm.io.labels import read_labelled
from pp_ebm.io.rasters import Frame
from pp_ebm.utils.errors import UserError

PLAIN = Frame("lot.png", 60, 40)


@pytest.mark.parametrize("name", ["lot.geojson", "lot.csv", "lot.txt", "coco.json", "lot.mask.png", "lot.mask.tif"])
def test_a_saved_file_reads_back_as_the_same_objects(name, make_detections, tmp_path):
    found = make_detections(PLAIN)
    Image.new("RGB", (60, 40)).save(tmp_path / "lot.png")
    found[:1].save(tmp_path / name)
    assert found.save(str(tmp_path / name)) == tmp_path / name
    assert {path.name for path in tmp_path.iterdir()} == {"lot.png", name}
    (read,) = read_labelled(tmp_path)
    shared = shapely.area(shapely.intersection(read.labels.geometries, found.polygons()))
    assert len(read.labels) == 3 and (shared > 0.85 * shapely.area(found.polygons())).all()


def test_a_geopackage_is_in_the_crs_of_the_image(make_detections, tmp_path):
    frame = Frame("lot.tif", 60, 40, Affine(0.5, 0, 500000, 0, -0.5, 5000000), CRS.from_epsg(32631), (0.5, 0.5))
    about, _, outlines, _ = pyogrio.raw.read(make_detections(frame).save(tmp_path / "new" / "Lot.GPKG"))
    assert about["crs"] == "EPSG:32631"
    assert shapely.from_wkb(outlines[1]).centroid.coords[0] == pytest.approx((500015, 4999987.5), abs=1e-3, rel=0)


def test_a_picture_shows_the_outlines(make_detections, tmp_path):
    with Image.open(make_detections(PLAIN).save(tmp_path / "lot.png")) as picture:
        assert np.ptp(np.asarray(picture)) > 100


def test_the_format_can_be_named_and_nothing_is_an_empty_file(make_detections, tmp_path):
    path = make_detections(PLAIN, count=0).save(tmp_path / "none.json", format="geojson")
    assert json.loads(path.read_text())["features"] == []


def test_a_file_that_cannot_be_saved_is_named(make_detections, tmp_path):
    (tmp_path / "file").touch()
    for name, message in (("lot.json", "lot.json: its name shows no format"), ("file/a.csv", "a.csv: cannot be")):
        with pytest.raises(UserError, match=message):
            make_detections(PLAIN).save(tmp_path / name)
