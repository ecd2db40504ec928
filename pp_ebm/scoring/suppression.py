"""Groups detections of the same object by non-maximum suppression."""

import shapely
import torch
from torch import Tensor

from pp_ebm.energy import Configuration
from pp_ebm.shapes import Shape

SAME_CENTRE = 2.0
"""Centres closer than this many pixels belong to one object, whatever the overlap."""


def nms_groups(objects: Configuration, scores: Tensor, shape: type[Shape], overlap: float) -> Tensor:
    """Return, for each object, the index of the better one that suppresses it, or its own index if it is kept.

    Suppression is greedy, from the best score down. Two objects conflict if they share more than `overlap` of the
    smaller one's area, or have nearly the same centre.
    """
    i, j = _within_reach(objects, shape)
    touching = (a := shape.from_rows(objects.rows[i])).may_touch(b := shape.from_rows(objects.rows[j]))
    clash = a.distance(b) < SAME_CENTRE
    a, b = shape.from_rows(objects.rows[i[touching]]), shape.from_rows(objects.rows[j[touching]])
    clash[touching] |= a.intersection(b) > overlap * torch.minimum(a.area, b.area)
    rank = scores.argsort(descending=True, stable=True).argsort()
    i, j = i[clash], j[clash]
    better, worse = torch.where(rank[i] < rank[j], i, j), torch.where(rank[i] < rank[j], j, i)
    order = rank[better].argsort(stable=True)
    leader = list(range(len(scores)))
    for first, second in zip(better[order].tolist(), worse[order].tolist(), strict=True):
        if leader[first] == first and leader[second] == second:
            leader[second] = first
    return torch.tensor(leader, dtype=torch.long, device=scores.device)


def _within_reach(objects: Configuration, shape: type[Shape]) -> tuple[Tensor, Tensor]:
    """Return the indices of each pair within a set whose padded bounding boxes meet, once per pair."""
    outlines = shape.from_rows(objects.rows).outline()
    bounds = torch.cat([outlines.amin(1) - SAME_CENTRE / 2, outlines.amax(1) + SAME_CENTRE / 2], 1)
    boxes = shapely.box(*bounds.cpu().numpy().T)
    i, j = torch.from_numpy(shapely.STRtree(boxes).query(boxes)).to(objects.item)
    kept = (i < j) & (objects.item[i] == objects.item[j])
    return i[kept], j[kept]
