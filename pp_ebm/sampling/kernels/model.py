"""Declares the names that kernel code takes from the model. `compiler.program` binds them."""

from collections.abc import Sequence
from typing import Any

import warp as wp

from pp_ebm.sampling.kernels.linker import Late

Coordinates: Any = Late("Coordinates")
"""A vector of DIMENSION: x and y in pixels, then each mark on [0, 1]."""
Row: Any = Late("Row")
"""A stored object: its coordinates, its item of the batch, then its features."""
Totals: Any = Late("Totals")
"""A vector of CHANNELS: one signed value for each pair term."""
Terms: Any = Late("Terms")
"""A vector with one value for each term of the energy, in their order."""
Rises: Any = Late("Rises")
"""A vector with one value for each term that counts pixels, or with one 0 if there is none."""
Tally: Any = Late("Tally")
"""A vector of counts: the tries of each move, then the acceptances of each."""
State: Any = Late("State")
"""The struct that holds the chains' objects and maps; see `state_fields`. Functions take it by reference."""

DIMENSION: Any = Late("DIMENSION")
"""The number of coordinates of an object: 2 plus the number of marks."""
CHANNELS: Any = Late("CHANNELS")
"""The number of pair terms, or 1 if there is none."""
INTERACTS: Any = Late("INTERACTS")
"""Whether the energy has a pair term."""
COVERS: Any = Late("COVERS")
"""Whether a term counts the objects over each pixel."""
TERM_COUNT: Any = Late("TERM_COUNT")
IS_DATA: Any = Late("IS_DATA")
"""A vector that is 1 for each data term, or for every term if there is no data term."""
DATA_IS_LOCAL: Any = Late("DATA_IS_LOCAL")
"""Whether those terms all depend on one object at a time."""
CACHED: Any = Late("CACHED")
"""Whether objects keep their totals. Plain sums need none."""
EMPTY: Any = Late("EMPTY")
"""The totals over no neighbours: 0 for a sum, and hugely negative for a maximum."""
PERIODIC: Any = Late("PERIODIC")
"""A vector that is 1 for each coordinate that wraps around, and 0 for the others."""
LOGARITHMIC: Any = Late("LOGARITHMIC")
"""A vector that is 1 for each coordinate that stands for the log of a mark, and 0 for the others."""
MOVE_COUNT: Any = Late("MOVE_COUNT")

apply_move: Any = Late("apply_move")
"""`apply_move(number, state, cell, key, size)` runs that move and returns its outcome."""
describe: Any = Late("describe")
"""`describe(state, row)` returns the row with its features filled in."""
unary: Any = Late("unary")
"""`unary(state, a)` returns the energy of the object terms."""
pair: Any = Late("pair")
"""`pair(state, a, b)` returns what b adds to a's totals."""
settle: Any = Late("settle")
"""`settle(state, a, totals)` returns the energy of a's pair terms."""
own_terms: Any = Late("own_terms")
"""`own_terms(state, a, rises)` returns `unary` term by term, with the coverage terms' `rises` in their places."""
settle_terms: Any = Late("settle_terms")
"""`settle_terms(state, a, totals)` returns `settle` term by term."""
settle_slopes: Any = Late("settle_slopes")
"""`settle_slopes(state, a, totals)` returns the gradient of `settle` in the totals."""
own_gradient: Any = Late("own_gradient")
"""`own_gradient(state, a, totals)` returns the gradient of `unary + settle` in a's coordinates, at fixed totals."""
pair_gradient: Any = Late("pair_gradient")
"""`pair_gradient(state, a, b, outward, inward)` returns a gradient in a's coordinates.

It is that of outward·pair(a, b) + inward·pair(b, a).
"""
half_height: Any = Late("half_height")
"""`half_height(state, a)` returns how far a reaches above and below its centre."""
chord: Any = Late("chord")
"""`chord(state, a, y)` returns the first column that a covers on a line, and the one after the last."""
pixel_rise: Any = Late("pixel_rise")
"""`pixel_rise(state, a, x, y, count)` returns the change in each coverage term when a covers one pixel.

`count` is the number of other objects that cover it.
"""


def state_fields(row: Any, totals: Any, layer_dimensions: Sequence[int]) -> dict[str, Any]:
    """Return the fields of `State` and their Warp types.

    Objects lie in square buckets of `capacity` slots. Each item's grid has a border of empty buckets.

    On CUDA every thread keeps one copy of the state on its stack, where each array costs 56 bytes, so add few.
    """
    layers = {f"layer_{k}": wp.array(dtype=float, ndim=n) for k, n in enumerate(layer_dimensions)}
    sizes = (
        "capacity",
        "bucket_size",
        "grid_width",
        "grid_height",
        "width",
        "height",
        "chains",
        "mark_stride",
    )
    return {
        "rows": wp.array(dtype=row),
        "totals": wp.array(dtype=totals, ndim=2),  # (slots, 2): the totals, then the runner-up of each maximum
        "count": wp.array(dtype=int),  # each bucket's objects, and then a flag that is set when one overflows
        "values": wp.array(dtype=float),
        "birth_cdf": wp.array(dtype=wp.float64),  # over the pixels of each image's buckets, from 0 in each
        "padding": wp.array(dtype=wp.vec2i),  # how much narrower and shorter each item's image is than the batch
        "mark_index": wp.array(dtype=int, ndim=3),
        "mark_table": wp.array(dtype=float, ndim=3),
        "mark_proposals": wp.array(dtype=float, ndim=3),
        "reach": float,
        "hard_core": float,  # the distance under which two centres are forbidden, or 0
        **dict.fromkeys(sizes, int),
        **layers,
    }
