"""The one result type: the objects found in one image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from pp_ebm.io.rasters.frame import Frame
from pp_ebm.results.counts import Count, CountModel, CountStatistics
from pp_ebm.results.features import geojson_features, ground_columns
from pp_ebm.results.preview import PreviewSource, draw_preview
from pp_ebm.utils.errors import UserError

if TYPE_CHECKING:
    import pandas

MARKS = {
    "point": (),
    "disc": ("radius",),
    "ellipse": ("width", "length", "angle"),
    "rectangle": ("width", "length", "angle"),
    "contour": (),
}


@dataclass(frozen=True, eq=False, repr=False)
class Detections:
    """N objects, in upright pixels of the input image.

    `centres` is (N, 2) and `outlines` (N, K, 2), with K = 1 for points. `scores`, `classes`, and each
    column of `marks` and `extras`, are (N,). Width and length are full axes, and the angle is the long
    side's, in radians on [0, π) from +x toward +y. `class_names` lists every class that the model knows.
    """

    shape: str
    centres: np.ndarray
    scores: np.ndarray
    marks: dict[str, np.ndarray]
    outlines: np.ndarray
    frame: Frame
    classes: np.ndarray
    class_names: tuple[str, ...]
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    """What a model with no training estimated from the image, by the name of the option that overrides it."""
    missing: Detections | None = None
    """The empty sites of a plantation's lattice, as points."""
    resolution: str = ""
    """A phrase on the resolution that was used or assumed."""
    threshold: float = 0.0
    faint: Detections | None = None
    """The candidates that score under the threshold."""
    count_law: CountModel = field(default_factory=CountModel)
    preview: PreviewSource | None = None

    def __post_init__(self) -> None:
        if self.shape not in MARKS or not {*MARKS[self.shape]} <= {*self.marks}:
            raise ValueError(f"{self.shape!r} with marks {[*self.marks]} is none of {MARKS}")
        columns = (self.centres, self.outlines, self.classes, *self.marks.values(), *self.extras.values())
        if any(len(column) != len(self) for column in columns):
            raise ValueError("every column needs one row for each score")

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        return f"<Detections: {len(self)} of shape {self.shape} in {self.frame.name}>"

    def _repr_png_(self) -> bytes:
        """What a notebook shows: the outlines over the image."""
        by_class = [self.outlines[self.classes == name] for name in self.class_names]
        draw_preview(self.preview, self.frame, by_class).save(file := BytesIO(), "PNG", compress_level=1)
        return file.getvalue()

    def __getitem__(self, index: int | slice | Sequence[int] | np.ndarray) -> Detections:
        """The objects that a mask, indices or a slice picks, without the faint ones."""
        rows = np.atleast_1d(np.arange(len(self))[index])
        return replace(
            self,
            centres=self.centres[rows],
            scores=self.scores[rows],
            marks={name: values[rows] for name, values in self.marks.items()},
            outlines=self.outlines[rows],
            classes=self.classes[rows],
            extras={name: values[rows] for name, values in self.extras.items()},
            faint=None,
        )

    def above(self, threshold: float) -> Detections:
        """The candidates that score `threshold` or more. The rest become its `faint`."""
        every = self.candidates()
        kept = every.scores >= threshold
        return replace(every[kept], threshold=threshold, faint=every[~kept])

    def candidates(self) -> Detections:
        """These objects, then the faint ones."""
        return self if self.faint is None else Detections.concatenate([self[:], self.faint])

    def count_statistics(self, area: shapely.Geometry | None = None) -> CountStatistics:
        """Over the candidates whose centres lie in `area`, in pixels; by default over all."""
        every = self.candidates()
        inside = slice(None) if area is None else shapely.intersects_xy(area, *every.centres.T)
        return CountStatistics.of(every.scores[inside], self.threshold)

    def count(self, area: shapely.Geometry | None = None) -> Count:
        """How many objects there are, in all or in a polygon in pixels, with a 90% interval."""
        return self.count_law(self.count_statistics(area))

    @staticmethod
    def concatenate(parts: Sequence[Detections]) -> Detections:
        """Join one or more parts of the same image, such as its tiles."""
        first = parts[0]
        if any((part.shape, part.frame) != (first.shape, first.frame) for part in parts):
            raise ValueError("only detections of one shape in one image can be joined")
        faint = [part.faint for part in parts if part.faint is not None]
        return replace(
            first,
            centres=np.concatenate([part.centres for part in parts]),
            scores=np.concatenate([part.scores for part in parts]),
            marks={name: np.concatenate([part.marks[name] for part in parts]) for name in first.marks},
            outlines=np.concatenate([part.outlines for part in parts]),
            classes=np.concatenate([part.classes for part in parts]),
            extras={name: np.concatenate([part.extras[name] for part in parts]) for name in first.extras},
            faint=Detections.concatenate(faint) if faint else None,
        )

    def polygons(self) -> np.ndarray:
        """Shapely polygons (N,) in pixels; points for the shape `point`."""
        if len(self) == 0:
            return np.empty(0, object)
        return shapely.points(self.centres) if self.shape == "point" else shapely.polygons(self.outlines)

    def columns(self) -> dict[str, np.ndarray]:
        """The table that result files hold: x, y, score, the marks, class, shape, the extras."""
        marks = {name: self.marks[name] for name in (*MARKS[self.shape], *self.marks)}
        first = {"x": self.centres[:, 0], "y": self.centres[:, 1], "score": self.scores}
        return first | marks | {"class": self.classes, "shape": np.full(len(self), self.shape)} | self.extras

    def map_columns(self) -> dict[str, np.ndarray]:
        """Return `columns`, followed by the sizes in metres and the bearing where the image has a ground size."""
        if self.frame.pixel_size is None or self.shape == "point":
            return self.columns()
        return self.columns() | ground_columns(self.frame, self.centres, self.marks, shapely.area(self.polygons()))

    def features(self) -> Iterator[dict[str, Any]]:
        """Yield one GeoJSON feature for each object."""
        return geojson_features(self.frame, self.outlines, self.map_columns())

    def with_preview(self, preview: PreviewSource) -> Detections:
        """Return a copy that can be shown over its image, as can its faint and its missing objects."""
        faint, missing = (None if part is None else part.with_preview(preview) for part in (self.faint, self.missing))
        return replace(self, preview=preview, faint=faint, missing=missing)

    def to_dataframe(self) -> pandas.DataFrame:
        """`columns`, with a row an object."""
        try:
            import pandas
        except ImportError:
            raise UserError("to_dataframe() needs pandas, which is not installed. Run: pip install pandas") from None
        return pandas.DataFrame(self.columns())

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """A GeoJSON feature collection: in longitude and latitude if georeferenced, else in pixels."""
        return {"type": "FeatureCollection", "features": list(self.features())}
