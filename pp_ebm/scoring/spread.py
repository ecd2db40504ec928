"""Measures how tightly the image constrains each object's position and marks."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.energy.configuration import places_among

SHIFTS = torch.tensor([-6.0, -2.5, -1.0, 0.0, 1.0, 2.5, 6.0])
POSITION_STEP, MARK_STEP = 0.4, 0.03
"""The units of SHIFTS: pixels for the position, and a share of its range for a mark."""
OBJECTS_AT_ONCE = 2048


def spreads(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> Tensor:
    """Return the root mean square shifts (N, 2 + marks) under the data terms, of one coordinate at a time.

    They are in the rows' own units. The other candidates that are `present` (N,) stay where they are.
    """
    data = energy.data_part()
    context, itself = candidates.select(present), places_among(present)
    chunks = torch.arange(len(candidates), device=present.device).split(OBJECTS_AT_ONCE)
    return torch.cat([_spreads(data, maps, candidates.select(chunk), context, itself[chunk]) for chunk in chunks])


def _spreads(energy: Energy, maps: Maps, objects: Configuration, context: Configuration, itself: Tensor) -> Tensor:
    space, rows, shifts = energy.space, objects.rows, SHIFTS.to(objects.rows)
    steps = rows.new_tensor([POSITION_STEP] * 2 + [MARK_STEP] * len(space.ranges))
    units = space.to_unit(rows)[:, None, None] + steps.diag()[:, None] * shifts[:, None]
    moved = space.from_unit(units)  # (N, coordinate, shift, row)
    tries = space.dimension * len(shifts)
    allowed = space.from_unit(space.to_unit(moved)).flatten(0, 2)
    added = Configuration(allowed, objects.item.repeat_interleave(tries), objects.batch)
    cost = energy.insertion(added, context, maps, itself.repeat_interleave(tries)).sum(1).view(moved.shape[:3])
    widths = torch.gradient(shifts)[0]
    along = moved.diagonal(dim1=1, dim2=3).mT
    along = along - along[..., len(shifts) // 2, None]
    # Each shift stands for an interval, whose own variance is the least that this grid can resolve.
    variances = along.square() + torch.gradient(along, dim=2)[0].square() / 12
    return ((widths.log() - cost).softmax(2) * variances).sum(2).sqrt()
