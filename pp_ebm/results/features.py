"""Turns arrays of objects into GeoJSON features, and into sizes on the ground."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pp_ebm.io.rasters import Frame

DIGITS = 12


def geojson_features(frame: Frame, outlines: np.ndarray, columns: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """Yield a feature for each outline (N, K, 2), in longitude and latitude if the frame is georeferenced."""
    outlines = outlines.astype(float)
    outlines = frame.to_lonlat(outlines).round(9) if frame.georeferenced else outlines.round(3)
    kind, places = ("Point", outlines[:, 0]) if outlines.shape[1] == 1 else ("Polygon", _rings(outlines)[:, None])
    for place, *values in zip(places, *map(plain_values, columns.values()), strict=True):
        geometry = {"type": kind, "coordinates": place.tolist()}
        yield {"type": "Feature", "geometry": geometry, "properties": dict(zip(columns, values, strict=True))}


def ground_columns(
    frame: Frame, centres: np.ndarray, marks: Mapping[str, np.ndarray], areas: np.ndarray
) -> dict[str, np.ndarray]:
    """Convert sizes in pixels to metres. `bearing` is the long side's direction, in degrees east of true north."""
    assert frame.pixel_size
    pixel_area = frame.pixel_size[0] * frame.pixel_size[1]
    columns = {"area_m2": areas * pixel_area}
    if "radius" in marks:
        columns["radius_m"] = marks["radius"] * np.sqrt(pixel_area)
    if "angle" in marks:
        along = np.column_stack([np.cos(marks["angle"]), np.sin(marks["angle"])]).astype(float)
        columns["width_m"] = marks["width"] * np.linalg.norm(along[:, ::-1] * frame.pixel_size, axis=1)
        columns["length_m"] = marks["length"] * np.linalg.norm(along * frame.pixel_size, axis=1)
        if frame.georeferenced:
            east, north = frame.ground_offsets(centres - along, centres + along).T
            columns["bearing"] = np.degrees(np.arctan2(east, north)) % 180
    return columns


def plain_values(column: np.ndarray) -> list:
    """Convert a column to Python values. Floats get 12 significant digits, or become None if not finite."""
    if column.dtype.kind != "f":
        return column.tolist()
    values = column.astype(float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(np.abs(values)))).clip(0, 300)
        rounded = np.rint(values * scale) / scale
    return (rounded if (finite := np.isfinite(values)).all() else np.where(finite, rounded, np.array(None))).tolist()


def _rings(outlines: np.ndarray) -> np.ndarray:
    """Return the outlines as closed, counter-clockwise rings (N, K + 1, 2)."""
    x, y = np.moveaxis(outlines - outlines[:, :1], 2, 0)
    clockwise = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(1) < 0
    turned = np.where(clockwise[:, None, None], outlines[:, ::-1], outlines)
    return np.concatenate([turned, turned[:, :1]], 1)
