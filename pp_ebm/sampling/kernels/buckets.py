"""Finds objects in their buckets, and defines the cell that a move is confined to."""

import warp as wp

from pp_ebm.sampling.kernels.linker import device, shared_device
from pp_ebm.sampling.kernels.model import DIMENSION, PERIODIC, Coordinates, Row, State, describe

BEFORE_FIRST = wp.vec2i(0, -1)
"""The cursor from which `next_neighbour` starts."""


@wp.struct
class Cell:
    """The region that a move may change: two by two buckets, clipped to the window.

    `left`, `top`, `right` and `bottom` are its edges in pixels, and `bucket` is its top-left bucket. `item` is the
    index of its chain in the batch, and `temperature` is that chain's.
    """

    bucket: int
    item: int
    left: float
    top: float
    right: float
    bottom: float
    temperature: float


@device
def image_size(state: State, item: int) -> wp.vec2i:
    """Return the width and height of an item's image, without the padding that it has in the batch."""
    return wp.vec2i(state.width, state.height) - state.padding[item]


@device
def make_cell(state: State, bucket: int) -> Cell:
    """Return the cell whose top-left bucket is given."""
    cell = Cell()
    cell.bucket = bucket
    cell.item = bucket // (state.grid_width * state.grid_height)
    left = (bucket % state.grid_width - 1) * state.bucket_size
    top = (bucket // state.grid_width % state.grid_height - 1) * state.bucket_size
    size = image_size(state, cell.item)
    cell.left = float(wp.max(left, 0))
    cell.top = float(wp.max(top, 0))
    cell.right = float(wp.min(left + 2 * state.bucket_size, size[0]))
    cell.bottom = float(wp.min(top + 2 * state.bucket_size, size[1]))
    return cell


@device
def population(state: State, cell: Cell) -> int:
    """Return the number of objects whose centres are in `cell`."""
    lower = cell.bucket + state.grid_width
    return state.count[cell.bucket] + state.count[cell.bucket + 1] + state.count[lower] + state.count[lower + 1]


@device
def member(state: State, cell: Cell, rank: int) -> int:
    """Return the slot of one of a cell's objects.

    Args:
        state: The chains' state.
        cell: The cell.
        rank: Which object, from 0 to `population(state, cell) - 1`.

    Returns:
        The object's index in `state.rows`.
    """
    rest = rank
    slot = 0
    for k in range(4):
        bucket = cell.bucket + (k >> 1) * state.grid_width + (k & 1)
        if rest >= 0:
            slot = bucket * state.capacity + rest
        rest -= state.count[bucket]
    return slot


@device
def holds(cell: Cell, z: Coordinates) -> bool:
    """Return whether the centre of `z` is in `cell` and each mark is in [0, 1]. A NaN gives False."""
    inside = z[0] >= cell.left and z[0] < cell.right and z[1] >= cell.top and z[1] < cell.bottom
    for k in range(2, DIMENSION):
        inside = inside and z[k] >= 0.0 and z[k] <= 1.0
    return inside


@device
def wrapped(z: Coordinates) -> Coordinates:
    """Return `z` with each periodic mark, such as an angle, wrapped into its unit range."""
    result = Coordinates(z)
    for k in range(2, DIMENSION):
        result[k] = z[k] - PERIODIC[k] * wp.floor(z[k])
    return result


@device
def coordinates(a: Row) -> Coordinates:
    """Return the coordinates of a stored object `a`, such as `state.rows[slot]`."""
    z = Coordinates()
    for k in range(DIMENSION):
        z[k] = a[k]
    return z


@shared_device
def make_row(state: State, item: int, z: Coordinates) -> Row:
    """Build the stored form of an object, with its features computed.

    Args:
        state: The chains' state.
        item: The index of the chain in the batch, usually `cell.item`.
        z: The object's coordinates.

    Returns:
        The row, as `try_replace` takes it.
    """
    a = Row()
    for k in range(DIMENSION):
        a[k] = z[k]
    a[DIMENSION] = float(item)
    return describe(state, a)


@device
def bucket_at(state: State, item: int, x: float, y: float) -> int:
    row = item * state.grid_height + int(y) // state.bucket_size + 1
    return row * state.grid_width + int(x) // state.bucket_size + 1


@device
def bucket_of(state: State, a: Row) -> int:
    return bucket_at(state, int(a[DIMENSION]), a[0], a[1])


@device
def in_reach(state: State, a: Row, b: Row) -> bool:
    dx = a[0] - b[0]
    dy = a[1] - b[1]
    return dx * dx + dy * dy < state.reach * state.reach


@device
def hits_hard_core(state: State, item: int, z: Coordinates) -> bool:
    """Return whether an object in the same bucket forbids one at `z`. This spares most refused births their energy."""
    if state.hard_core == 0.0:
        return False
    home = bucket_at(state, item, z[0], z[1])
    for slot in range(home * state.capacity, home * state.capacity + state.count[home]):
        dx = state.rows[slot][0] - z[0]
        dy = state.rows[slot][1] - z[1]
        if dx * dx + dy * dy < state.hard_core * state.hard_core:
            return True
    return False


@device
def next_neighbour(state: State, a: Row, home: int, cursor: wp.vec2i, skip: int) -> wp.vec2i:
    """Advance a cursor to the next object in reach of `a`, whose bucket is `home`, skipping the slot `skip`.

    Start from BEFORE_FIRST. The cursor holds which of the nine buckets it is in, and the slot, which is -1 after the
    last neighbour.
    """
    around = cursor[0]
    slot = cursor[1] + 1
    while around < 9:
        bucket = home + (around // 3 - 1) * state.grid_width + around % 3 - 1
        start = bucket * state.capacity
        for candidate in range(wp.max(slot, start), start + state.count[bucket]):
            if candidate != skip and in_reach(state, a, state.rows[candidate]):
                return wp.vec2i(around, candidate)
        around += 1
    return wp.vec2i(9, -1)
