"""Splits one object into two smaller ones, or merges two (Perrin et al., 2003 and 2005).

The children of z are z - shrink ± v. The offset v is uniform in a box: `size` pixels for the centre and MARK_SPREAD for
each unit mark. The map from (z, v) to the children has Jacobian 2^DIMENSION.
"""

import warp as wp

from pp_ebm.sampling.kernels.acceptance import REJECTED, SKIPPED, Outcome, accepted, accepts
from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_row, member, population, wrapped
from pp_ebm.sampling.kernels.change import holding, insertion
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, PERIODIC, Coordinates, State
from pp_ebm.sampling.kernels.random import below, uniform, uniforms
from pp_ebm.sampling.kernels.totals import add, remove
from pp_ebm.sampling.moves.base import Move

MARK_SPREAD = 0.2
SHRINK = 0.15


@device
def per_coordinate(centre: float, marks: Coordinates) -> Coordinates:
    result = Coordinates(marks)
    result[0] = centre
    result[1] = centre
    return result


@device
def half_gap(first: Coordinates, second: Coordinates) -> Coordinates:
    """Return the offset v that gives these two children. Angles go the short way round."""
    gap = first - second
    for k in range(2, DIMENSION):
        gap[k] = gap[k] - PERIODIC[k] * wp.round(gap[k])
    return 0.5 * gap


@device
def are_siblings(state: State, slot: int, other: int, box: Coordinates) -> bool:
    """Return whether one split could have given the objects in these two slots."""
    offset = half_gap(coordinates(state.rows[slot]), coordinates(state.rows[other]))
    return slot != other and wp.max(wp.abs(offset) - box) < 0.0


@device
def siblings(state: State, cell: Cell, slot: int, box: Coordinates) -> int:
    """Count the cell's objects with which the one in `slot` could merge."""
    count = int(0)
    for rank in range(population(state, cell)):
        if are_siblings(state, slot, member(state, cell, rank), box):
            count += 1
    return count


@device
def split_ratio(state: State, cell: Cell, first: int, second: int, box: Coordinates) -> float:
    """Return the proposal ratio of the split that gives these two stored objects. A merge may pick either first."""
    count = float(population(state, cell))
    merge = (1.0 / float(siblings(state, cell, first, box)) + 1.0 / float(siblings(state, cell, second, box))) / count
    split = 2.0 / (count - 1.0)  # v and -v give the same pair
    for k in range(DIMENSION):
        split /= 4.0 * box[k]  # the box's side, and the Jacobian
    return merge / split


@device
def try_split(state: State, cell: Cell, key: wp.uint64, slot: int, box: Coordinates, shrink: Coordinates) -> Outcome:
    parent = state.rows[slot]
    offset = wp.cw_mul(box, 2.0 * uniforms(key, 2) - Coordinates(1.0))
    one = wrapped(coordinates(parent) - shrink + offset)
    two = wrapped(coordinates(parent) - shrink - offset)
    if not (holds(cell, one) and holds(cell, two) and wp.max(wp.abs(half_gap(one, two)) - box) < 0.0):
        return REJECTED
    change = -holding(state, slot)
    remove(state, slot)
    first = add(state, make_row(state, cell.item, one))
    if first < 0:
        return REJECTED
    change += holding(state, first)
    second = add(state, make_row(state, cell.item, two))
    if second < 0:
        return REJECTED
    change += holding(state, second)
    if accepts(cell, key, change, split_ratio(state, cell, first, second, box)):
        return accepted(change)
    remove(state, second)  # last in, first out: no slot moves
    remove(state, first)
    add(state, parent)
    return REJECTED


@device
def pick_sibling(state: State, cell: Cell, key: wp.uint64, slot: int, box: Coordinates) -> int:
    rest = below(key, 2, siblings(state, cell, slot, box))
    for rank in range(population(state, cell)):
        other = member(state, cell, rank)
        if are_siblings(state, slot, other, box):
            if rest == 0:
                return other
            rest -= 1
    return -1


@device
def try_merge(state: State, cell: Cell, key: wp.uint64, slot: int, box: Coordinates, shrink: Coordinates) -> Outcome:
    other = pick_sibling(state, cell, key, slot, box)
    if other < 0:
        return REJECTED
    first = wp.min(slot, other)
    second = wp.max(slot, other)  # removing the later slot leaves the earlier in place
    gone = state.rows[second]
    z = wrapped(coordinates(gone) + half_gap(coordinates(state.rows[first]), coordinates(gone)) + shrink)
    if not holds(cell, z):
        return REJECTED
    ratio = 1.0 / split_ratio(state, cell, first, second, box)
    parent = make_row(state, cell.item, z)
    change = -holding(state, second)
    remove(state, second)
    change += insertion(state, parent, first) - holding(state, first)
    if not accepts(cell, key, change, ratio):
        add(state, gone)
        return REJECTED
    remove(state, first)
    add(state, parent)
    return accepted(change)


@device
def split_merge(state: State, cell: Cell, key: wp.uint64, size: float) -> Outcome:
    count = population(state, cell)
    if count == 0:
        return SKIPPED
    slot = member(state, cell, below(key, 1, count))
    box = per_coordinate(size, Coordinates(MARK_SPREAD))
    shrink = per_coordinate(0.0, SHRINK * (Coordinates(1.0) - PERIODIC))
    if uniform(key, 0) < 0.5:
        return try_split(state, cell, key, slot, box, shrink)
    return try_merge(state, cell, key, slot, box, shrink)


class SplitMerge(Move):
    """A move that splits one object or merges two.

    `size` is how far a child's centre may lie from its parent's along each axis, in pixels.
    """

    apply = split_merge
    default_size = 4.0
