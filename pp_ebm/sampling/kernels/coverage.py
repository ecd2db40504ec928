"""Computes the change in the coverage terms that one object brings.

The counts are rebuilt from the neighbours, a run of pixels at a time, so there is no raster to keep up to date.
"""

import warp as wp

from pp_ebm.sampling.kernels.buckets import BEFORE_FIRST, bucket_of, image_size, next_neighbour
from pp_ebm.sampling.kernels.linker import device, shared_device
from pp_ebm.sampling.kernels.model import DIMENSION, Rises, Row, State, chord, half_height, pixel_rise

RUN = 32
Steps = wp.types.vector(RUN + 1, wp.int32)


@device
def run_change(state: State, a: Row, skip: int, y: float, first: int, end: int) -> Rises:
    """Return the change over the pixels from column `first` to `end` - 1 of line `y`, which are at most RUN."""
    steps = Steps()  # how the count changes from each pixel to the next
    home = bucket_of(state, a)
    cursor = next_neighbour(state, a, home, BEFORE_FIRST, skip)
    while cursor[1] >= 0:
        other = chord(state, state.rows[cursor[1]], y)
        steps[wp.clamp(int(other[0]) - first, 0, RUN)] += 1
        steps[wp.clamp(int(other[1]) - first, 0, RUN)] -= 1
        cursor = next_neighbour(state, a, home, cursor, skip)
    change = Rises()
    count = int(0)
    for x in range(first, end):
        count += steps[x - first]
        change += pixel_rise(state, a, float(x) + 0.5, y, float(count))
    return change


@shared_device
def coverage_change(state: State, a: Row, skip: int) -> Rises:
    """Return the change in each coverage term."""
    change = Rises()
    size = image_size(state, int(a[DIMENSION]))
    reach = half_height(state, a)
    for row in range(wp.max(int(a[1] - reach), 0), wp.min(int(a[1] + reach) + 1, size[1])):
        own = chord(state, a, float(row) + 0.5)
        end = wp.min(int(own[1]), size[0])
        for first in range(wp.max(int(own[0]), 0), end, RUN):
            change += run_change(state, a, skip, float(row) + 0.5, first, wp.min(first + RUN, end))
    return change
