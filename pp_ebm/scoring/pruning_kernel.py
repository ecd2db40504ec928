"""Holds the kernel of the pruning sequence (Mabon et al. (2024), eq. 34 and 35).

Pruning is sequential, so each image has one thread.
"""

import warp as wp

from pp_ebm.sampling.kernels.change import holding
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import CACHED, DIMENSION, State
from pp_ebm.sampling.kernels.totals import remove

NOTHING = -1.0e30


@device
def find_weakest(state: State, bucket: int, energies: wp.array[float], weakest: wp.array[float]) -> None:
    """Record the highest energy in a bucket, which is that of its object of least Papangelou intensity."""
    weakest[bucket] = NOTHING
    for slot in range(bucket * state.capacity, bucket * state.capacity + state.count[bucket]):
        weakest[bucket] = wp.max(weakest[bucket], energies[slot])


@device
def rescore(state: State, bucket: int, around: wp.vec2, radius: float, energies: wp.array[float]) -> None:
    """Recompute the energy of the bucket's objects that lie within `radius` of `around`."""
    for slot in range(bucket * state.capacity, bucket * state.capacity + state.count[bucket]):
        if wp.length(wp.vec2(state.rows[slot][0], state.rows[slot][1]) - around) < radius:
            energies[slot] = holding(state, slot)


@device
def prune(
    first: int,
    lane: int,
    state: State,
    starts: wp.array[int],
    energies: wp.array[float],
    weakest: wp.array[float],
    removed: wp.array2d[float],
) -> None:
    """Empty the store. `removed` gets each object's coordinates and energy, in the order of removal."""
    item = first + wp.tid()
    low = item * state.grid_width * state.grid_height
    high = low + state.grid_width * state.grid_height
    for bucket in range(low, high):
        rescore(state, bucket, wp.vec2(), 1.0e30, energies)
        find_weakest(state, bucket, energies, weakest)
    # A removal changes its neighbours' totals, and through them the intensity of their neighbours.
    rings = wp.static(2 if CACHED else 1)
    for place in range(starts[item], starts[item + 1]):
        home = int(low)
        for bucket in range(low, high):
            if weakest[bucket] > weakest[home]:
                home = bucket
        slot = home * state.capacity
        last = slot + state.count[home] - 1
        while slot < last and energies[slot] < weakest[home]:
            slot += 1
        a = state.rows[slot]
        for k in range(DIMENSION):
            removed[place, k] = a[k]
        removed[place, DIMENSION] = energies[slot]
        remove(state, slot)
        energies[slot] = energies[last]
        for near in range((2 * rings + 1) * (2 * rings + 1)):
            bucket = home + (near // (2 * rings + 1) - rings) * state.grid_width + near % (2 * rings + 1) - rings
            if bucket >= low and bucket < high:
                rescore(state, bucket, wp.vec2(a[0], a[1]), float(rings) * state.reach, energies)
                find_weakest(state, bucket, energies, weakest)
