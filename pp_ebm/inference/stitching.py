"""Joins the objects of neighbouring tiles, so that each is kept once.

Two tiles place an object a little differently, and a lorry by several pixels. So a tile reports all that touches its
core, the tiles' versions of each object are paired up, and the best version stays.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import shapely
import torch
from torch import Tensor

from pp_ebm.inference.candidates import Candidates
from pp_ebm.inference.tiling import Tile
from pp_ebm.shapes import Shape

SLACK = 3.0
"""Objects whose centres are this close overlap fully, however small they are."""
SAME_OBJECT = 0.4
"""The share of the smaller from which two tiles' objects may be one."""
EXCESS = 0.25
"""Two objects that one tile saw overlapping may overlap by this much more when they come from two."""
OWNER_BONUS = 0.1
"""Added to the score of the tile that holds the centre, or else the luckier of two runs would always win."""
TINY = 1e-6

_Pair = tuple[int, int, float]
"""Two indices, the lower first, and the share of the smaller object that the other covers."""


class _BorderObjects(NamedTuple):
    """Objects near a seam, with the number of the tile that found each, and whether its core holds the centre."""

    found: Candidates
    tiles: Tensor
    owned: Tensor

    def select(self, index: Tensor) -> Self:
        return type(self)(self.found.select(index), self.tiles[index], self.owned[index])


def touching_core(found: Candidates, tile: Tile, shape: type[Shape]) -> Candidates:
    """What a tile reports of all that it found in its window."""
    return found.select(tile.depth(found.rows[:, :2]) > -_radii(found.rows, shape) - SLACK)


def stitch(results: Iterable[tuple[Tile, Candidates | None]], shape: type[Shape], band: float) -> Iterator[Candidates]:
    """From tiles in reading order. Only objects within `band` of a seam wait, until the next row of tiles is done."""
    waiting: list[_BorderObjects] = []
    for bottom, row in itertools.groupby(results, lambda result: result[0].core[3]):
        for tile, found in row:
            if found is not None:
                depth = tile.depth(found.rows[:, :2])
                yield found.select(depth >= band)
                waiting.append(
                    _BorderObjects(found, torch.full((len(found),), tile.number), depth >= 0).select(depth < band)
                )
        if waiting:
            border, best = _versions(waiting, shape)
            low = border.found.rows[best, 1] > bottom - band
            yield _standing(border, best, ~low)
            waiting = [border.select(low)]
    if waiting:
        border, best = _versions(waiting, shape)
        yield _standing(border, best, torch.ones_like(border.owned))


def _standing(border: _BorderObjects, best: Tensor, due: Tensor) -> Candidates:
    """An object stands if its own tile saw it, or if two did, each of which may have put it in the other."""
    seen = border.owned | (best.bincount(minlength=len(best)) > 1)
    return border.found.select(due & seen & (best == torch.arange(len(best))))


def _versions(parts: list[_BorderObjects], shape: type[Shape]) -> tuple[_BorderObjects, Tensor]:
    """Best first, without those that lose a dispute; and for each, the index of its object's best version."""
    found, tiles, owned = zip(*parts, strict=True)
    border = _BorderObjects(Candidates.concatenate(found), torch.cat(tiles), torch.cat(owned))
    border = border.select((border.found.scores + OWNER_BONUS * border.owned).argsort(descending=True, stable=True))
    pairs, numbers = _overlaps(border.found.rows, shape), border.tiles.tolist()
    best = _paired(pairs, numbers)
    disputes, losers = _disputes(pairs, numbers, best), set()
    border.owned[[index for pair in disputes for index in pair]] = True  # both tiles saw something there
    for first, second in sorted(disputes):
        if best[first] == first and best[second] == second and first not in losers:
            losers.add(second)
    kept = torch.tensor([each not in losers for each in best], dtype=torch.bool)
    return border.select(kept), (kept.cumsum(0) - 1)[best][kept]


def _paired(pairs: list[_Pair], tiles: list[int]) -> list[int]:
    """The likest first, and one version from each tile at most, so that neighbours that overlap stay apart."""
    groups = [[index] for index in range(len(tiles))]
    for first, second, share in pairs:
        merged = groups[first] + groups[second]
        if share > SAME_OBJECT and len({tiles[index] for index in merged}) == len(merged):
            for index in merged:
                groups[index] = merged
    return [min(group) for group in groups]


def _disputes(pairs: list[_Pair], tiles: list[int], best: list[int]) -> list[tuple[int, int]]:
    """Where two tiles read the same ground differently, as one lorry or as two cars."""
    allowed = {frozenset((best[i], best[j])): share + EXCESS for i, j, share in pairs if tiles[i] == tiles[j]}
    return [
        (i, j)
        for i, j, share in pairs
        if best[i] != best[j] and share > max(allowed.get(frozenset((best[i], best[j])), 0), SAME_OBJECT)
    ]


def _overlaps(rows: Tensor, shape: type[Shape]) -> list[_Pair]:
    """The pairs that overlap, the likest first."""
    reach = _radii(rows, shape)[:, None] + SLACK / 2
    boxes = shapely.box(*torch.cat([rows[:, :2] - reach, rows[:, :2] + reach], 1).numpy().T)
    first, second = torch.from_numpy(shapely.STRtree(boxes).query(boxes))
    first, second = first[first < second], second[first < second]
    if not len(first):
        return []
    a, b = shape.from_rows(rows[first]), shape.from_rows(rows[second])
    shared, distance = a.intersection(b), a.distance(b)
    share = torch.where(distance < SLACK, 1.0, shared / torch.minimum(a.area, b.area).clamp(min=TINY))
    likeness = shared / (a.area + b.area - shared).clamp(min=TINY) - TINY * distance  # points have only the second
    order = likeness.argsort(descending=True, stable=True)
    order = order[share[order] > 0]
    return list(zip(first[order].tolist(), second[order].tolist(), share[order].tolist(), strict=True))


def _radii(rows: Tensor, shape: type[Shape]) -> Tensor:
    return (shape.from_rows(rows).outline() - rows[:, None, :2]).norm(dim=2).amax(1)
