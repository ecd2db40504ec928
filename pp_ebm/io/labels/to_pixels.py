"""Converts a label file's coordinates to an image's pixels, and its classes to those that the user chose."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from pp_ebm.io.labels.labels import Entry, Labels, class_name, reading
from pp_ebm.io.rasters.frame import Frame, apply_affine, reproject
from pp_ebm.io.rasters.opening import read_frame
from pp_ebm.utils.errors import UserError

log = logging.getLogger(__name__)

FAR_FOR_A_PIXEL = 50_000  # beyond it, "pixels" may be map coordinates, and are checked against the image

Classes = Mapping[str, Sequence[str] | str] | Sequence[str] | None


def place(entry: Entry, image: Path | None, shared: bool = False) -> Labels:
    """Return the entry's labels in upright pixels of `image`. A `shared` layer also covers other images."""
    labels = Labels.of(entry.objects)
    far = np.abs(shapely.get_coordinates(labels.geometries)).max(initial=0) > FAR_FOR_A_PIXEL
    checkable = image is not None and (far or all(entry.size or [0]))
    if not len(labels) or (entry.space == "pixels" and not checkable):
        return labels
    if image is None:
        raise UserError(f"{entry.file}: these coordinates need their image. Put it in the same folder.")
    frame = read_frame(image)
    if entry.size and all(entry.size) and entry.size != (frame.width, frame.height):
        raise UserError(
            f"{entry.file}: made for {entry.size[0]:g}×{entry.size[1]:g} pixels, but {image.name} is "
            f"{frame.width}×{frame.height} when upright. Use the image that was labelled."
        )
    with reading(entry.file):
        placed = shapely.transform(labels.geometries, lambda points: _to_pixels(points, entry.space, frame))
    labels = replace(labels, geometries=placed)
    if entry.space in ("pixels", "fractions") and not far:
        return labels
    inside = shapely.intersects(placed, shapely.box(0, 0, frame.width, frame.height))
    if not (inside.any() or shared):
        raise UserError(f"{entry.file}: none of its objects lies on {image.name}. Check its units and CRS.")
    return labels[inside]


def pick_classes(labelled: list[Labels], classes: Classes) -> list[Labels]:
    """Keep the classes in a list, or merge them by a mapping such as {"vehicle": ["car", "truck"]}."""
    if classes is None:
        return labelled
    groups = classes if isinstance(classes, Mapping) else {name: name for name in _listed(classes)}
    renamed = {old: str(new) for new, olds in groups.items() for old in _listed(olds)}
    present = {str(name) for labels in labelled for name in labels.classes}
    if present and not present & {*renamed}:
        raise UserError(f"classes={[*renamed]} picks no label. Choose from {sorted(present)}.")
    if present and (empty := {*renamed.values()} - {renamed[name] for name in present & {*renamed}}):
        log.warning("classes= finds no label for %s. The labels have %s.", sorted(empty), sorted(present))
    kept = [labels[np.isin(labels.classes, [*renamed])] for labels in labelled]
    return [replace(each, classes=np.array([renamed[name] for name in each.classes], str)) for each in kept]


def _listed(names: Sequence[str] | str) -> list[str]:
    return [class_name(name) for name in ([names] if isinstance(names, str | int) else names)]


def _to_pixels(points: np.ndarray, space: str, frame: Frame) -> np.ndarray:
    if space == "fractions":
        return points * [frame.width, frame.height]
    if space == "pixels" or (frame.transform is None and space in ("map", "geojson")):
        return points
    if frame.transform is None or (frame.crs is None and space != "map"):
        raise ValueError(f"it has map coordinates, and {frame.name} has no georeferencing")
    if space == "geojson":  # by the standard in degrees, but often in the image's CRS with no word of it
        space = "EPSG:4326" if (np.abs(points) <= [360, 90]).all() else "map"
    return apply_affine(~frame.transform, points if space == "map" else reproject(points, space, frame.crs))
