"""Draws objects from the birth map and the mark maps, and computes the densities of those draws."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import Cell, bucket_at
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
def first_pixel(state: State, item: int, bucket: int) -> int:
    """Return the index at which a bucket begins in `birth_cdf`, which the chains of one image share."""
    own = bucket + (item // state.chains - item) * state.grid_width * state.grid_height
    return own * state.bucket_size * state.bucket_size


@device
def half_mass(state: State, cell: Cell, half: int) -> wp.float64:
    """Return the birth mass of a cell's upper (`half` is 0) or lower (1) two buckets."""
    start = first_pixel(state, cell.item, cell.bucket + half * state.grid_width)
    return state.birth_cdf[start + 2 * state.bucket_size * state.bucket_size] - state.birth_cdf[start]


@device
def draw_pixel(state: State, cell: Cell, chance: wp.float64) -> wp.vec2:
    """Draw one of the cell's pixels from the birth map, and return its top-left corner."""
    size = state.bucket_size
    upper = half_mass(state, cell, 0)
    target = chance * (upper + half_mass(state, cell, 1))
    bucket = cell.bucket
    if target >= upper:
        target -= upper
        bucket += state.grid_width
    start = first_pixel(state, cell.item, bucket)
    pixel = search(state.birth_cdf, start, start + 2 * size * size, state.birth_cdf[start] + target) - start
    x = (bucket % state.grid_width - 1 + pixel // (size * size)) * size + pixel % size
    y = (bucket // state.grid_width % state.grid_height - 1) * size + pixel // size % size
    return wp.vec2(float(x), float(y))


@device
def pixel_mass(state: State, item: int, z: Coordinates) -> wp.float64:
    size = state.bucket_size
    pixel = first_pixel(state, item, bucket_at(state, item, z[0], z[1])) + int(z[1]) % size * size + int(z[0]) % size
    return state.birth_cdf[pixel + 1] - state.birth_cdf[pixel]


@device
def position_density(state: State, cell: Cell, z: Coordinates) -> float:
    return float(pixel_mass(state, cell.item, z) / (half_mass(state, cell, 0) + half_mass(state, cell, 1)))


@device
def mark_row(state: State, item: int, x: float, y: float) -> int:
    column = wp.clamp(int(x), 0, state.width - 1) // state.mark_stride
    return state.mark_index[item // state.chains, wp.clamp(int(y), 0, state.height - 1) // state.mark_stride, column]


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
