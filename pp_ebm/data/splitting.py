"""The split that keeps scenes apart."""

import re
import zlib
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from pp_ebm.data.scene import Scene

TILE_NAME = re.compile(r"(.*?)_+[xy]?(\d+)_+[xy]?(\d+)")
COPY_SUFFIX = re.compile(r"_\w+\.rf\.\w+$")
"""Roboflow's, on the augmented copies of one image."""
FEWEST_GROUPS = 4


def place_of(name: str) -> tuple[str, tuple[int, int]]:
    """The photograph that an image's name points to, and the tile's offsets in it."""
    name = COPY_SUFFIX.sub("", name)
    tile = TILE_NAME.fullmatch(name)
    return (tile[1], (int(tile[2]), int(tile[3]))) if tile else (name, (0, 0))


def split_scenes(scenes: Sequence[Scene], one_in: int) -> tuple[list[Scene], list[Scene]]:
    """Scenes to train on, and those of one group in `one_in`, which are held out."""
    groups = _groups(scenes)
    order = sorted(set(groups), key=lambda name: zlib.crc32(name.encode()))
    held = set(order[::one_in])
    labelled = {group for group, scene in zip(groups, scenes, strict=True) if not scene.difficult.all()}
    if len(labelled) > 1 and not held & labelled:
        held.add(min(labelled, key=order.index))
    if len(labelled) > 1 and labelled <= held:
        held.remove(max(labelled, key=order.index))
    pairs = list(zip(groups, scenes, strict=True))
    return [s for group, s in pairs if group not in held], [s for group, s in pairs if group in held]


def _groups(scenes: Sequence[Scene]) -> list[str]:
    """Photographs; if they are too few, clusters of overlapping tiles; and failing that, single tiles."""
    sources = [scene.source for scene in scenes]
    if len(set(sources)) >= FEWEST_GROUPS or not scenes:
        return sources
    grounds = np.array([scene.ground for scene in scenes])
    together = shapely.intersects(grounds[:, None], grounds) & ~shapely.touches(grounds[:, None], grounds)
    count, clusters = connected_components(together & np.equal.outer(sources, sources))
    return [str(cluster) for cluster in clusters] if count >= FEWEST_GROUPS else [scene.name for scene in scenes]
