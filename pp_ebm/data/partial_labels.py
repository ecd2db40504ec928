"""Warns of an image whose labels cover only a part of it, while the rest shows objects that look the same.

It runs before training, on a few small windows: patches of the far ground are compared with patches at the labels and
between them.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.data.regions import target_of
from pp_ebm.io.labels import LabelledImage
from pp_ebm.io.labels.coverage import ADVICE, FEWEST_LABELS, Coverage
from pp_ebm.io.rasters import Raster, open_raster
from pp_ebm.io.rasters.bands import Bands
from pp_ebm.io.rasters.raster import rescaled

log = logging.getLogger(__name__)

OBJECT, PATCH, WINDOW = 6.0, 11, 43
"""Images are reduced until an object is this many pixels across, and read in patches and windows of these sides."""
POINT_SIZE = 10.0
"""A point's object is taken to be this many working pixels across, or less if points are closer."""
PROBES, WINDOWS, MOST_EXAMPLES, COMPONENTS, MOST_IMAGES = 2000, 32, 100, 24, 6
LEAST_FAR_SHARE, LEAST_DENSITY, FEWEST_HITS = 0.25, 0.5, 12
"""The far ground must be this share of the image, and hold look-alikes at this share of the labels' density."""
LEAST_RECALL = 0.25


class Gap(NamedTuple):
    """Holds random places (N, 2) far from an image's labels, and how much of the image is that far, and is near."""

    sample: LabelledImage
    coverage: Coverage
    places: np.ndarray
    far_share: float
    near_area: float


def warn_of_partial_labels(samples: Sequence[LabelledImage], bands: Bands, factor: float) -> None:
    """Check the images with the most far ground. `factor` takes an image to the working scale."""
    gaps = [gap for sample in samples if sample.region is None and (gap := find_gap(sample))]
    for gap in sorted(gaps, key=lambda gap: -gap.far_share * len(gap.coverage.centres))[:MOST_IMAGES]:
        if seems_partial(gap, bands, factor):
            log.warning(
                "%s: %.0f%% of it is far from any label, yet seems to hold such objects too, which would be learned as "
                "background. %s.",
                *(gap.sample.name, 100 * gap.far_share, ADVICE),
            )
            return


def find_gap(sample: LabelledImage) -> Gap | None:
    """Return the ground that is far from an image's labels, if there are enough of them and it is large."""
    if (~sample.labels.difficult).sum() < FEWEST_LABELS:
        return None
    coverage, size, random = Coverage(sample.labels), target_of(sample).size, np.random.default_rng(0)
    places = random.random((PROBES, 2)) * size
    far = coverage.distances(places) > coverage.reach
    if far.mean() < LEAST_FAR_SHARE or not coverage.spacing:
        return None
    # The area near the labels is measured around them, as it may be too small a share of a mosaic to be probed.
    around = coverage.centres[random.integers(len(coverage.centres), size=PROBES)]
    turns, radii = np.exp(2j * np.pi * random.random(PROBES)), coverage.reach * np.sqrt(random.random(PROBES))
    around += np.column_stack([turns.real, turns.imag]) * radii[:, None]
    shares = ((around >= 0) & (around < size)).all(1) / coverage.within_reach(around).clip(min=1)
    near_area = len(coverage.centres) * math.pi * coverage.reach**2 * shares.mean()
    return Gap(sample, coverage, places[far], float(far.mean()), float(near_area))


def seems_partial(gap: Gap, bands: Bands, factor: float) -> bool:
    hits, density = look_alikes(gap, bands, factor)
    return hits >= FEWEST_HITS and density >= LEAST_DENSITY


def look_alikes(gap: Gap, bands: Bands, factor: float) -> tuple[int, float]:
    """Count the look-alikes in windows of the far ground, and give their density as a share of the labels' own."""
    coverage = gap.coverage
    zoom = min(OBJECT / (coverage.size or min(POINT_SIZE / factor, 0.7 * coverage.spacing)), 1.0)
    centres = coverage.centres[~gap.sample.labels.difficult]
    centres = np.random.default_rng(0).permutation(centres)[:MOST_EXAMPLES]
    with open_raster(gap.sample.source, bands) as raster:
        view = rescaled(raster, zoom)
        objects = _patches(view, centres * zoom, PATCH)
        between, far = (_patches(view, places[:WINDOWS] * zoom, WINDOW) for places in (centres, gap.places))
    examples = objects.pixels[objects.valid]
    background = between.pixels[between.valid & (_distances(between, coverage, zoom) > 0.6 * OBJECT)]
    counted = far.valid & (_distances(far, coverage, zoom) > coverage.reach * zoom)
    if min(len(examples), len(background), int(counted.sum())) < FEWEST_LABELS / 2:
        return 0, 0.0
    recall, hits = _hits(examples, background[:: len(background) // 3000 + 1], far.pixels, counted)
    density = hits / max(recall, LEAST_RECALL) / (int(counted.sum()) / zoom**2)
    return hits * (recall >= LEAST_RECALL), density * gap.near_area / len(coverage.centres)


class Patches(NamedTuple):
    """Holds every patch (N, K, K, bands, P, P) of N windows, whether it is free of nodata, and its centre."""

    pixels: Tensor
    valid: Tensor
    places: np.ndarray


def _patches(view: Raster, centres: np.ndarray, side: int) -> Patches:
    corners = np.floor(centres).astype(int) - side // 2
    windows = [view.read(x, y, side, side) for x, y in corners.tolist()]
    pixels, valid = (torch.from_numpy(np.stack(part)) for part in zip(*windows, strict=True))
    steps = np.arange(side - PATCH + 1) + PATCH / 2
    places = corners[:, None, None] + np.stack(np.meshgrid(steps, steps), -1)
    valid = (valid & pixels.any(1)).unfold(1, PATCH, 1).unfold(2, PATCH, 1).flatten(3).float().mean(3) > 0.95
    return Patches(pixels[:, :4].unfold(2, PATCH, 1).unfold(3, PATCH, 1).movedim(1, 3), valid, places)


def _distances(patches: Patches, coverage: Coverage, zoom: float) -> Tensor:
    return torch.from_numpy(coverage.distances(patches.places / zoom) * zoom)


def _hits(examples: Tensor, background: Tensor, patches: Tensor, counted: Tensor) -> tuple[float, int]:
    """Return the share of the examples that pass for objects by the others, and the number of patches that do.

    A patch passes if it is as near to an example as examples typically are to each other, and nearer than to background.
    """
    turned = torch.stack([each.rot90(k, (2, 3)) for each in (examples, examples.mT) for k in range(4)]).flatten(2)
    both = torch.cat([turned.flatten(0, 1), background.flatten(1)[:: len(background) // 400 + 1]])
    axes = torch.linalg.eigh(both.T.cov()).eigenvectors[:, -COMPONENTS:]
    known, others = turned @ axes, background.flatten(1) @ axes
    apart = torch.cdist(known[0], known).amin(0).fill_diagonal_(torch.inf).amin(1)
    limit = apart.median()
    recall = float(((apart <= limit) & (apart < torch.cdist(known[0], others).amin(1))).float().mean())
    hits = 0
    for window, kept in zip(patches, counted, strict=True):
        points = window.flatten(2) @ axes
        nearest = torch.cdist(points, known.flatten(0, 1)[None]).amin(2)
        best = kept & (nearest <= limit) & (nearest == -functional.max_pool2d(-nearest[None], 7, 1, 3)[0])
        hits += int((nearest[best] < torch.cdist(points[best], others).amin(1)).sum())
    return recall, hits
