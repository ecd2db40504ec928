"""Stand statistics (2003, section 7.2): how many, how dense, how large, how much cover, how far apart."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from pp_ebm.detection.detections import Detections
from pp_ebm.io.rasters import Raster, rescaled

SQUARE_METRES_A_HECTARE, PIXELS_A_MEGAPIXEL = 1e4, 1e6
FOOTPRINT_SIDE = 2048


@dataclass(frozen=True)
class Stand:
    """The objects whose centres lie on some ground. `unit` is "m" where the pixels' size is known, else "px"."""

    unit: str
    area: float
    diameters: np.ndarray
    """Of the disc that has each object's area."""
    spacings: np.ndarray
    """From each object to its nearest neighbour, which may stand outside the plot."""
    cover: float
    """The share of the ground under at least one object."""

    @property
    def count(self) -> int:
        return len(self.diameters)

    @property
    def density(self) -> float:
        """Objects a hectare, or else a megapixel."""
        per = SQUARE_METRES_A_HECTARE if self.unit == "m" else PIXELS_A_MEGAPIXEL
        return per * self.count / self.area if self.area else math.nan

    def histogram(self, bins: int = 10) -> tuple[np.ndarray, np.ndarray]:
        """The counts of the diameters in even bins, and the bins' edges."""
        return np.histogram(self.diameters, bins)

    def summary(self) -> dict[str, float | None]:
        """Each name carries its unit. What the objects are too few for is None."""
        unit, per = self.unit, "per_hectare" if self.unit == "m" else "per_megapixel"
        values = {f"area_{unit}2": self.area, per: self.density, "cover": self.cover}
        for name, lengths in (("diameter", self.diameters), ("spacing", self.spacings)):
            values[f"{name}_mean_{unit}"] = float(lengths.mean()) if len(lengths) else math.nan
            values[f"{name}_sd_{unit}"] = float(lengths.std(ddof=1)) if len(lengths) > 1 else math.nan
        return {name: float(f"{value:.6g}") if math.isfinite(value) else None for name, value in values.items()}


def stand_statistics(found: Detections, ground: shapely.Geometry | None = None) -> Stand:
    """For a polygon in the image's pixels, as far as it lies in the image; by default for the whole image."""
    frame = found.frame
    image, step = shapely.box(0, 0, frame.width, frame.height), np.array(frame.pixel_size or (1.0, 1.0))
    ground = image if ground is None else shapely.intersection(ground, image)
    shapely.prepare(ground)
    inside = shapely.intersects_xy(ground, *found.centres.T)
    polygons, centres = shapely.make_valid(found.polygons()), found.centres * step
    covered = shapely.intersection(
        shapely.disjoint_subset_union_all(polygons[shapely.intersects(ground, polygons)]), ground
    )
    spacings = KDTree(centres).query(centres[inside], 2)[0][:, 1] if len(found) > 1 else np.empty(0)
    radii = found.marks["radius"] if "radius" in found.marks else np.sqrt(shapely.area(polygons) / np.pi)
    return Stand(
        unit="m" if frame.pixel_size else "px",
        area=float(ground.area * step.prod()),
        diameters=2 * radii[inside] * np.sqrt(step.prod()),
        spacings=spacings,
        cover=covered.area / ground.area if ground.area else math.nan,
    )


def valid_ground(raster: Raster) -> shapely.Geometry:
    """The part of an image that is not nodata, as a polygon in its pixels."""
    view = rescaled(raster, min(1.0, FOOTPRINT_SIDE / max(raster.frame.width, raster.frame.height)))
    _, valid = view.read(0, 0, view.frame.width, view.frame.height)
    if valid.all():
        return shapely.box(0, 0, raster.frame.width, raster.frame.height)
    from rasterio.features import shapes

    parts = [shapely.geometry.shape(part) for part, _ in shapes(valid.astype(np.uint8), valid)]
    whole = shapely.make_valid(shapely.MultiPolygon(parts), method="structure")
    return shapely.transform(whole, lambda points: points * view.to_source.diagonal())
