"""Writes a GeoPackage that lies over its image in QGIS, even if the image has no georeferencing."""

import numpy as np

from pp_ebm.results.writers.geopackage import GeoPackageSink


class QgisSink(GeoPackageSink):
    """QGIS draws a plain image below the origin with y running up, and ignores EXIF rotation."""

    suffix = ".qgis.gpkg"

    def place(self, points: np.ndarray) -> np.ndarray:
        return self.frame.to_stored(points) * [1, -1] if self.frame.transform is None else super().place(points)
