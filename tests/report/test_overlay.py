import numpy as np
import shapely
from PIL import Image

from pp_ebm.io.rasters import Frame
from pp_ebm.report.overlay import write_overlay


def test_outlines_lie_on_their_objects_in_an_enlarged_picture(tmp_path, make_detections):
    Image.new("RGB", (60, 40)).save(tmp_path / "a.png")
    found = make_detections(Frame("a.png", 60, 40))
    write_overlay(found, tmp_path / "a.png", tmp_path / "overlay.png")
    picture = np.asarray(Image.open(tmp_path / "overlay.png"))
    ink = shapely.multipoints((np.argwhere(picture.max(axis=2) > 100)[:, ::-1] + 0.5) / 4)
    edges = shapely.union_all(shapely.boundary(found.polygons()))
    assert picture.shape == (160, 240, 3)
    assert ink.hausdorff_distance(edges) < 0.4
