"""The split that keeps scenes apart."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_ebm.data.training_image import TrainingImage

TILE_NAME = re.compile(r"(.*?)_+[xy]?(\d+)_+[xy]?(\d+)")
COPY_SUFFIX = re.compile(r"_\w+\.rf\.\w+$")
"""Roboflow's, on the augmented copies of one image."""
FEWEST_GROUPS = 4


def place_of(name: str) -> tuple[str, tuple[int, int]]:
    """The photograph that an image's name points to, and the tile's offsets in it."""
    name = COPY_SUFFIX.sub("", name)
    tile = TILE_NAME.fullmatch(name)
    return (tile[1], (int(tile[2]), int(tile[3]))) if tile else (name, (0, 0))


def split_images(images: Sequence[TrainingImage], one_in: int) -> tuple[list[TrainingImage], list[TrainingImage]]:
    """Scenes to train on, and those of one group in `one_in`, which are held out. A group of most scenes never is."""
    groups = _groups(images)
    most = {group for group, size in Counter(groups).items() if size > max(len(groups) / 2, 1)}
    order = sorted(set(groups), key=lambda name: (name in most, zlib.crc32(name.encode())))
    held = set(order[::one_in]) - most
    labelled = {group for group, image in zip(groups, images, strict=True) if not image.difficult.all()}
    if len(labelled) > 1 and not held & labelled:
        held.add(min(labelled, key=order.index))
    if len(labelled) > 1 and labelled <= held:
        held.remove(max(labelled, key=order.index))
    pairs = list(zip(groups, images, strict=True))
    return [s for group, s in pairs if group not in held], [s for group, s in pairs if group in held]


def _groups(images: Sequence[TrainingImage]) -> list[str]:
    """Photographs, joined where they overlap; if too few, clusters of overlapping tiles; failing that, single tiles."""
    if not images:
        return []
    sources, overlaps = np.array([image.source for image in images]), _overlaps(images)
    names, photograph = np.unique(sources, return_inverse=True)
    count, clusters = _clusters(photograph[overlaps], len(names))
    if count >= FEWEST_GROUPS:
        _, first_photograph = np.unique(clusters, return_index=True)
        cluster_names = names[first_photograph]
        return cluster_names[clusters[photograph]].tolist()
    count, clusters = _clusters(overlaps, len(images))
    return [str(cluster) for cluster in clusters] if count >= FEWEST_GROUPS else [image.name for image in images]


def _overlaps(images: Sequence[TrainingImage]) -> np.ndarray:
    """The pairs (2, N) that show some of the same ground: on the Earth, or else in one photograph."""
    planes = defaultdict(list)
    for number, image in enumerate(images):
        planes[None if image.georeferenced else image.source].append(number)
    grounds = np.array([image.ground for image in images])
    members = map(np.array, planes.values())
    return np.hstack([each[shapely.STRtree(grounds[each]).query(grounds[each], "intersects")] for each in members])


def _clusters(pairs: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    return connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (size, size)))
