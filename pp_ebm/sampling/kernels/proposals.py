"""Draws objects from the birth map and the mark maps, and computes the densities of those draws."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import Cell, bucket_at, image_size
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates, State
from pp_ebm.sampling.kernels.random import fine_uniform, uniforms

EVEN_SHARE = 0.02
"""The share of each mark's proposals that is uniform, so that no value is out of reach."""


@device
def search(cdf: wp.array[wp.float64], start: int, end: int, target: wp.float64) -> int:
    """Return the last index from `start` to `end` - 1 at which the distribution function is at most the target."""
    low = int(start)
    count = end - start
    while count > 1:
        half = count >> 1
        low = wp.where(cdf[low + half] <= target, low + half, low)
        count -= half
    return low


@device
def image_bucket(state: State, item: int, bucket: int) -> int:
    """Return a bucket's number among those of `birth_cdf`, which the chains of one image share."""
    return bucket + (item // state.chains - item) * state.grid_width * state.grid_height


@device
def bucket_mass(state: State, bucket: int) -> wp.float64:
    return state.birth_cdf[(bucket + 1) * (state.bucket_size * state.bucket_size + 1) - 1]


@device
def cell_mass(state: State, cell: Cell) -> wp.float64:
    upper = image_bucket(state, cell.item, cell.bucket)
    lower = upper + state.grid_width
    mass = bucket_mass(state, upper) + bucket_mass(state, upper + 1)
    return mass + bucket_mass(state, lower) + bucket_mass(state, lower + 1)


@device
def draw_pixel(state: State, cell: Cell, chance: wp.float64) -> wp.vec2:
    """Draw one of the cell's pixels from the birth map, and return its top-left corner."""
    size = state.bucket_size
    target = chance * cell_mass(state, cell)
    bucket = image_bucket(state, cell.item, cell.bucket)
    passed = int(0)
    while passed < 3 and target >= bucket_mass(state, bucket):
        target -= bucket_mass(state, bucket)
        bucket += wp.where(passed == 1, state.grid_width - 1, 1)
        passed += 1
    start = bucket * (size * size + 1)
    pixel = search(state.birth_cdf, start, start + size * size, target) - start
    x = (bucket % state.grid_width - 1) * size + pixel % size
    y = (bucket // state.grid_width % state.grid_height - 1) * size + pixel // size
    return wp.vec2(float(x), float(y))


@device
def pixel_mass(state: State, item: int, z: Coordinates) -> wp.float64:
    size = state.bucket_size
    start = image_bucket(state, item, bucket_at(state, item, z[0], z[1])) * (size * size + 1)
    pixel = start + int(z[1]) % size * size + int(z[0]) % size
    return state.birth_cdf[pixel + 1] - state.birth_cdf[pixel]


@device
def position_density(state: State, cell: Cell, z: Coordinates) -> float:
    return float(pixel_mass(state, cell.item, z) / cell_mass(state, cell))


@device
def mark_row(state: State, item: int, x: float, y: float) -> int:
    size = image_size(state, item)
    column = wp.clamp(int(x), 0, size[0] - 1) // state.mark_stride
    return state.mark_index[item // state.chains, wp.clamp(int(y), 0, size[1] - 1) // state.mark_stride, column]


@device
def bin_chance(state: State, row: int, mark: int, which: int) -> float:
    return (1.0 - EVEN_SHARE) * state.mark_proposals[row, mark, which] + EVEN_SHARE / float(state.mark_table.shape[2])


@device
def with_marks(state: State, item: int, x: float, y: float, chances: Coordinates) -> Coordinates:
    """Return an object at (x, y) whose marks are the quantiles `chances` of the mark maps there."""
    z = Coordinates()
    z[0] = x
    z[1] = y
    row = mark_row(state, item, x, y)
    bins = state.mark_table.shape[2]
    for k in range(2, DIMENSION):
        rest = float(chances[k])
        which = int(0)
        while which < bins - 1 and rest >= bin_chance(state, row, k - 2, which):
            rest -= bin_chance(state, row, k - 2, which)
            which += 1
        z[k] = (float(which) + wp.min(rest / bin_chance(state, row, k - 2, which), 0.99999)) / float(bins)
    return z


@device
def marks_density(state: State, item: int, z: Coordinates) -> float:
    """Return the density with which `with_marks` gives the marks of `z`."""
    row = mark_row(state, item, z[0], z[1])
    bins = state.mark_table.shape[2]
    density = float(1.0)
    for k in range(2, DIMENSION):
        density *= float(bins) * bin_chance(state, row, k - 2, wp.min(int(z[k] * float(bins)), bins - 1))
    return density


@device
def draw_object(state: State, cell: Cell, key: wp.uint64) -> Coordinates:
    """Draw an object in the cell from the birth map and the mark maps. It uses the key's random numbers 1 and 2."""
    chances = uniforms(key, 1)
    pixel = draw_pixel(state, cell, fine_uniform(key, 2))
    return with_marks(state, cell.item, pixel[0] + chances[0], pixel[1] + chances[1], chances)


@device
def birth_density(state: State, cell: Cell, z: Coordinates) -> float:
    """Return the density with which `draw_object` gives `z`."""
    return position_density(state, cell, z) * marks_density(state, cell.item, z)
