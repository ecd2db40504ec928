"""GeoJSON (RFC 7946): longitude and latitude if the image is georeferenced, and pixels if not."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pp_ebm.detection.detections import Detections
from pp_ebm.io.rasters import Frame
from pp_ebm.io.results.ground import ground_columns
from pp_ebm.io.results.sink import Sink, append
from pp_ebm.io.results.table import plain


class GeoJsonSink(Sink):
    def __init__(self, stem: Path, frame: Frame) -> None:
        super().__init__(stem, frame)
        self._file, self._count = self.path(".geojson"), 0
        space = "" if frame.georeferenced else '"coordinate_space": "pixels", '
        append(self._file, [f'{{"type": "FeatureCollection", {space}"features": ['])

    def add(self, found: Detections) -> None:
        numbered = enumerate(features(found), self._count)
        append(self._file, ((",\n" if number else "\n") + json.dumps(feature) for number, feature in numbered))
        self._count += len(found)

    def close(self) -> None:
        append(self._file, ["\n]}\n"])


def features(found: Detections) -> Iterator[dict[str, Any]]:
    outlines, frame = found.outlines.astype(float), found.frame
    outlines = frame.to_lonlat(outlines).round(9) if frame.georeferenced else outlines.round(3)
    kind, places = ("Point", outlines[:, 0]) if outlines.shape[1] == 1 else ("Polygon", _rings(outlines)[:, None])
    columns = found.columns() | ground_columns(found)
    for place, *values in zip(places, *map(plain, columns.values()), strict=True):
        geometry = {"type": kind, "coordinates": place.tolist()}
        yield {"type": "Feature", "geometry": geometry, "properties": dict(zip(columns, values, strict=True))}


def _rings(outlines: np.ndarray) -> np.ndarray:
    """Closed, and counter-clockwise."""
    x, y = np.moveaxis(outlines - outlines[:, :1], 2, 0)
    clockwise = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(1) < 0
    turned = np.where(clockwise[:, None, None], outlines[:, ::-1], outlines)
    return np.concatenate([turned, turned[:, :1]], 1)
