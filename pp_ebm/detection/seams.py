"""Joins the objects of neighbouring tiles, so that each is kept once.

Two tiles place an object a little differently, and a lorry by several pixels. So a tile reports all that touches its
core, and of two tiles' versions of one object the better stays. A tile's own objects never suppress each other.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
import shapely
import torch
from torch import Tensor

from pp_ebm.detection.candidates import Candidates
from pp_ebm.detection.tiling import Tile
from pp_ebm.shapes import Shape

SLACK = 3.0
"""Two tiles' objects whose centres are this close are one, however small they are."""
SAME_OBJECT = 0.4
"""So are those that share this much of the smaller."""
OWNER_BONUS = 0.1
"""Added to the score of the tile that holds the centre, or else the luckier of two runs would always win."""


class _Rim(NamedTuple):
    """Objects near a seam, with the number of the tile that found each, and whether its core holds the centre."""

    found: Candidates
    tiles: Tensor
    owned: Tensor

    def select(self, index: Tensor) -> Self:
        return type(self)(self.found.select(index), self.tiles[index], self.owned[index])


def touching(found: Candidates, tile: Tile, shape: type[Shape]) -> Candidates:
    """What a tile reports of all that it found in its window."""
    return found.select(tile.depth(found.rows[:, :2]) > -_radii(found.rows, shape) - SLACK)


def join(results: Iterable[tuple[Tile, Candidates | None]], shape: type[Shape], band: float) -> Iterator[Candidates]:
    """From tiles in reading order. Only objects within `band` of a seam wait, until the next row of tiles is done."""
    waiting: list[_Rim] = []
    for bottom, row in itertools.groupby(results, lambda result: result[0].core[3]):
        for tile, found in row:
            if found is not None:
                depth = tile.depth(found.rows[:, :2])
                yield found.select(depth >= band)
                waiting.append(_Rim(found, torch.full((len(found),), tile.number), depth >= 0).select(depth < band))
        if waiting:
            rim = _once_each(waiting, shape)
            low = rim.found.rows[:, 1] > bottom - band
            yield rim.found.select(rim.owned & ~low)
            waiting = [rim.select(low)]
    yield from (rim.found.select(rim.owned) for rim in waiting)


def _once_each(parts: list[_Rim], shape: type[Shape]) -> _Rim:
    """Greedy, from the best down. An object that two tiles saw counts as owned, wherever they put its centre."""
    found, tiles, owned = zip(*parts, strict=True)
    rim = _Rim(Candidates.concatenate(found), torch.cat(tiles), torch.cat(owned))
    rim = rim.select((rim.found.scores + OWNER_BONUS * rim.owned).argsort(descending=True, stable=True))
    kept, seen_twice = np.ones(len(rim.found), bool), np.zeros(len(rim.found), bool)
    for better, worse in sorted(_clashes(rim, shape)):
        kept[worse] &= not kept[better]
        seen_twice[[better, worse]] = True
    return rim._replace(owned=rim.owned | torch.from_numpy(seen_twice)).select(torch.from_numpy(kept))


def _clashes(rim: _Rim, shape: type[Shape]) -> list[list[int]]:
    """The pairs, lower index first, in which two tiles mean one object."""
    rows = rim.found.rows
    reach = _radii(rows, shape)[:, None] + SLACK / 2
    boxes = shapely.box(*torch.cat([rows[:, :2] - reach, rows[:, :2] + reach], 1).numpy().T)
    pairs = torch.from_numpy(shapely.STRtree(boxes).query(boxes)).T
    pairs = pairs[(pairs[:, 0] < pairs[:, 1]) & (rim.tiles[pairs[:, 0]] != rim.tiles[pairs[:, 1]])]
    if not len(pairs):
        return []
    a, b = shape.from_rows(rows[pairs[:, 0]]), shape.from_rows(rows[pairs[:, 1]])
    same = (a.distance(b) < SLACK) | (a.intersection(b) > SAME_OBJECT * torch.minimum(a.area, b.area))
    return pairs[same].tolist()


def _radii(rows: Tensor, shape: type[Shape]) -> Tensor:
    return (shape.from_rows(rows).outline() - rows[:, None, :2]).norm(dim=2).amax(1)
