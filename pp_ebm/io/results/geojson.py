"""GeoJSON (RFC 7946): longitude and latitude if the image is georeferenced, and pixels if not."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pp_ebm.detection.detections import Detections
from pp_ebm.io.results.ground import ground_columns
from pp_ebm.io.results.table import plain


def write_geojson(found: Detections, path: Path) -> None:
    space = "" if found.frame.georeferenced else '"coordinate_space": "pixels", '
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", {space}"features": [')
        for index, feature in enumerate(features(found)):
            file.write((",\n" if index else "\n") + json.dumps(feature))
        file.write("\n]}\n")


def features(found: Detections) -> Iterator[dict[str, Any]]:
    outlines, frame = found.outlines.astype(float), found.frame
    outlines = frame.to_lonlat(outlines).round(9) if frame.georeferenced else outlines.round(3)
    columns = found.columns() | ground_columns(found)
    for outline, *values in zip(outlines, *map(plain, columns.values()), strict=True):
        properties = dict(zip(columns, values, strict=True))
        yield {"type": "Feature", "geometry": _geometry(outline), "properties": properties}


def _geometry(outline: np.ndarray) -> dict[str, Any]:
    if len(outline) == 1:
        return {"type": "Point", "coordinates": outline[0].tolist()}
    x, y = (outline - outline[0]).T
    ring = (outline if x[:-1] @ y[1:] >= x[1:] @ y[:-1] else outline[::-1]).tolist()  # counter-clockwise
    return {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
