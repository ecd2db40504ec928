"""CVAT for images 1.1."""

import logging
import math
from pathlib import Path
from xml.etree.ElementTree import Element

import shapely

from pp_ebm.io.labels.geometry import box, ellipse, point, polygon
from pp_ebm.io.labels.labels import Entry, Label, number, reading

log = logging.getLogger(__name__)


def read_cvat(path: Path, root: Element) -> list[Entry]:
    if root.find("track") is not None:
        raise ValueError("it holds video tracks, where 'CVAT for images' is needed")
    entries = []
    for image in root.findall("image"):
        size = number(image.get("width", 0)), number(image.get("height", 0))
        entries.append(Entry(path, image.attrib["name"], size=size))
        for item in image:
            with reading(path, f"line {item.get('_line')}"):
                entries[-1].objects += [Label(shape, item.attrib["label"]) for shape in _shapes(item, path)]
    return entries


def _shapes(item: Element, path: Path) -> list[shapely.Geometry]:
    values, angle = item.attrib, math.radians(number(item.get("rotation", 0)))
    if item.tag == "box":
        return [box(values["xtl"], values["ytl"], values["xbr"], values["ybr"], angle)]
    if item.tag == "ellipse":
        return [ellipse(values["cx"], values["cy"], 2 * number(values["rx"]), 2 * number(values["ry"]), angle)]
    if item.tag == "polygon":
        return [polygon(values["points"].replace(";", ",").split(","))]
    if item.tag == "points":
        return [point(*pair.split(",")) for pair in values["points"].split(";")]
    if item.tag == "mask":
        raise ValueError("CVAT's masks are read from its COCO export only")
    log.warning("%s, line %s: passing over a %s, which is no object.", path, values["_line"], item.tag)
    return []
