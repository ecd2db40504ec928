"""Computes the change in energy that one object brings, and its gradient."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import BEFORE_FIRST, bucket_of, next_neighbour
from pp_ebm.sampling.kernels.coverage import coverage_change
from pp_ebm.sampling.kernels.linker import device, shared_device
from pp_ebm.sampling.kernels.model import (
    CACHED,
    CHANNELS,
    COVERS,
    EMPTY,
    INTERACTS,
    Coordinates,
    Rises,
    Row,
    State,
    Totals,
    own_gradient,
    pair,
    pair_gradient,
    settle,
    settle_slopes,
    unary,
)
from pp_ebm.sampling.kernels.totals import SECOND, joined, parted, totals_without


@shared_device
def insertion(state: State, a: Row, skip: int) -> float:
    """Return U(y ∪ a) - U(y), where y is the current objects without the one in slot `skip`; -1 skips none."""
    change = unary(state, a)
    if wp.static(COVERS):
        change += wp.dot(coverage_change(state, a, skip), Rises(1.0))
    if wp.static(INTERACTS):
        own = Totals(EMPTY)
        home = bucket_of(state, a)
        stored = skip >= 0 and a == state.rows[wp.max(skip, 0)]  # then one pair value serves twice
        cursor = next_neighbour(state, a, home, BEFORE_FIRST, skip)
        while cursor[1] >= 0:
            b = state.rows[cursor[1]]
            own = joined(own, pair(state, a, b))
            values = pair(state, b, a)
            before = totals_without(state, cursor[1], wp.where(stored, -1, skip))
            if stored and CACHED:
                before = parted(before, state.totals[cursor[1], SECOND], values)
            change += settle(state, b, joined(before, values)) - settle(state, b, before)
            cursor = next_neighbour(state, a, home, cursor, skip)
        change += settle(state, a, own)
    return change


@device
def holding(state: State, slot: int) -> float:
    """Return the energy that a stored object adds to the others: minus the log of its Papangelou intensity."""
    return insertion(state, state.rows[slot], slot)


@shared_device
def insertion_gradient(state: State, a: Row, skip: int) -> Coordinates:
    """Return the gradient of `insertion` with respect to the coordinates of `a`."""
    own = Totals(EMPTY)
    home = bucket_of(state, a)
    cursor = next_neighbour(state, a, home, BEFORE_FIRST, skip)
    while cursor[1] >= 0:
        own = joined(own, pair(state, a, state.rows[cursor[1]]))
        cursor = next_neighbour(state, a, home, cursor, skip)
    gradient = own_gradient(state, a, own)
    slopes = settle_slopes(state, a, own)
    cursor = next_neighbour(state, a, home, BEFORE_FIRST, skip)
    while cursor[1] >= 0:
        b = state.rows[cursor[1]]
        values = pair(state, b, a)
        after = joined(totals_without(state, cursor[1], skip), values)
        outward = where_counted(slopes, pair(state, a, b), own)
        inward = where_counted(settle_slopes(state, b, after), values, after)
        gradient += pair_gradient(state, a, b, outward, inward)
        cursor = next_neighbour(state, a, home, cursor, skip)
    return gradient


@device
def where_counted(slopes: Totals, values: Totals, totals: Totals) -> Totals:
    """Return the slopes that reach one pair: a maximum passes its slope only to the pair that attains it."""
    result = Totals()
    for k in range(CHANNELS):
        result[k] = wp.where(EMPTY[k] < 0.0 and values[k] < totals[k], 0.0, slopes[k])
    return result
