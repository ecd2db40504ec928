"""Sizes in metres, and bearings."""

import numpy as np
import shapely

from pp_ebm.detection.detections import Detections


def ground_columns(found: Detections) -> dict[str, np.ndarray]:
    """Nothing without a ground size. `bearing` is the long side's, in degrees east of true north."""
    frame, marks = found.frame, found.marks
    if frame.pixel_size is None or found.shape == "point":
        return {}
    pixel_area = frame.pixel_size[0] * frame.pixel_size[1]
    columns = {"area_m2": shapely.area(found.polygons()) * pixel_area}
    if "radius" in marks:
        columns["radius_m"] = marks["radius"] * np.sqrt(pixel_area)
    if "angle" in marks:
        along = np.column_stack([np.cos(marks["angle"]), np.sin(marks["angle"])]).astype(float)
        columns["width_m"] = marks["width"] * np.linalg.norm(along[:, ::-1] * frame.pixel_size, axis=1)
        columns["length_m"] = marks["length"] * np.linalg.norm(along * frame.pixel_size, axis=1)
        if frame.georeferenced:
            east, north = frame.ground_offsets(found.centres - along, found.centres + along).T
            columns["bearing"] = np.degrees(np.arctan2(east, north)) % 180
    return columns
