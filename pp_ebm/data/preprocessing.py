"""From labelled images to scenes: bands, working scale, shapes and classes."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
import torch

from pp_ebm.data.splitting import place_of
from pp_ebm.data.training_image import TrainingImage
from pp_ebm.io.labels import LabelledImage, Labels
from pp_ebm.io.rasters import Raster, open_raster
from pp_ebm.io.rasters.bands import Bands
from pp_ebm.io.rasters.frame import apply_affine
from pp_ebm.io.rasters.resampling import WorkingScale
from pp_ebm.shapes import Point, Shape
from pp_ebm.shapes.classed import with_class
from pp_ebm.shapes.footprint import POINT_RADIUS
from pp_ebm.utils.errors import UserError

LONGEST_WHOLE, PIECE, SHORTEST_PIECE = 1024, 512, 64
ENOUGH_IMAGES = 8
RIM = 1.0


@dataclass(frozen=True)
class Preprocessing:
    """How a model sees its images and their labels."""

    shape: type[Shape]
    """With no class."""
    classes: Sequence[str]
    bands: Bands
    scale: WorkingScale

    def images(self, samples: Sequence[LabelledImage], gsd: float | None, cut: bool = False) -> list[TrainingImage]:
        """`gsd` overrides the images' own. `cut` cuts large images, and few ones, so that parts can be held out."""
        images: list[TrainingImage] = []
        across = math.ceil(math.sqrt(ENOUGH_IMAGES / max(len(samples), 1)))
        for sample in samples:
            with open_raster(sample.source, self.bands, gsd) as raster:
                images += self._pieces(sample, self.scale.working_raster(raster), across if cut else 0)
        if odd := [image for image in images if len(image.pixels) != len(images[0].pixels)]:
            raise UserError(f"{odd[0].name} and {images[0].name} differ in their number of bands. Give bands=[1,2,3].")
        return images

    def _pieces(self, sample: LabelledImage, working_raster: Raster, across: int) -> Iterator[TrainingImage]:
        steps, (source, offsets) = working_raster.to_source.diagonal(), place_of(sample.name)
        labels = replace(sample.labels, geometries=self._drawn(sample.labels.geometries, steps))
        boxes = [
            *itertools.product(_spans(working_raster.frame.width, across), _spans(working_raster.frame.height, across))
        ]
        for (left, right), (top, bottom) in boxes:
            pixels, valid = working_raster.read(left, top, right - left, bottom - top)
            if valid.any() or len(boxes) == 1:
                box = shapely.box(left, top, right, bottom)
                own = labels if len(boxes) == 1 else _within(labels, box)
                name = sample.name if len(boxes) == 1 else f"{sample.name} at {left},{top}"
                ground = _ground(working_raster, box, offsets)
                parts = self._rows(own), torch.from_numpy(own.difficult), own.geometries
                yield TrainingImage(name, torch.from_numpy(pixels * 255).round().byte(), *parts, source, *ground)

    def _drawn(self, geometries: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """In working pixels. A point is matched by the disc that stands for it."""
        scaled = shapely.transform(geometries, lambda points: points / steps)
        return shapely.buffer(shapely.centroid(scaled), POINT_RADIUS) if self.shape is Point else scaled

    def _rows(self, labels: Labels) -> torch.Tensor:
        rows, index = self.shape.fit(labels.geometries), {name: k for k, name in enumerate(self.classes)}
        if len(self.classes) == 1:
            return rows
        return with_class(rows, torch.tensor([index.get(name, math.nan) for name in labels.classes]))


def _spans(length: int, across: int) -> list[tuple[int, int]]:
    """About `across` even spans, or more if they would be long; 0 asks for the whole."""
    count = max(min(across, length // SHORTEST_PIECE), math.ceil(length / PIECE) * (length > LONGEST_WHOLE), 1)
    return list(itertools.pairwise(np.linspace(0, length, (count if across else 1) + 1).astype(int).tolist()))


def _ground(working_raster: Raster, box: shapely.Geometry, offsets: tuple[int, int]) -> tuple[shapely.Geometry, bool]:
    """Where a piece lies, and whether that is on the Earth. Its rim is left off, so that neighbours do not meet."""
    inner = box.buffer(-RIM)
    if working_raster.frame.georeferenced:
        with contextlib.suppress(ValueError):
            return shapely.transform(inner, working_raster.frame.to_lonlat), True
    return shapely.transform(inner, lambda points: apply_affine(working_raster.to_source, points) + offsets), False


def _within(labels: Labels, box: shapely.Geometry) -> Labels:
    """The labels that reach into a piece, in its pixels. Those whose centres lie outside are difficult."""
    labels = labels[shapely.intersects(labels.geometries, box)]
    outside = ~shapely.intersects(shapely.centroid(labels.geometries), box)
    moved = shapely.transform(labels.geometries, lambda points: points - box.bounds[:2])
    return replace(labels, geometries=moved, difficult=labels.difficult | outside)
