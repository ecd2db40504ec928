"""The kernel that weighs objects drawn in each site against the rest of the configuration."""

import warp as wp

from pp_ebm.sampling.compiler.linker import device
from pp_ebm.sampling.kernels.buckets import coordinates, make_row
from pp_ebm.sampling.kernels.change import insertion
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates, State
from pp_ebm.sampling.kernels.proposals import marks_density, pixel_mass, search, with_marks
from pp_ebm.sampling.kernels.random import fork, uniform

STEPS = wp.types.vector(6, wp.float32)(0.618034, 0.414214, 0.732051, 0.302776, 0.645751, 0.566381)
LAST = 0.9995
"""Keeps a position inside its pixel after rounding."""


@device
def chance(key: wp.uint64, k: int, draw: int) -> float:
    """Uniform at each draw, and evenly spread over the draws: a rotation by an irrational step."""
    return wp.min(wp.frac(uniform(key, k) + float(draw) * STEPS[k % 6]), LAST)


@device
def weigh(
    first: int,
    lane: int,
    state: State,
    seed: wp.int64,
    draw: int,
    sharpness: float,
    starts: wp.array[int],
    pixels: wp.array2d[int],
    cdf: wp.array[wp.float64],
    occupants: wp.array[int],
    samples: wp.array3d[float],
) -> None:
    """Fill `samples` (sites, tries, DIMENSION + 2): coordinates, log proposal density, and insertion energy.

    A site's occupant, if it has one, is its first try, and is absent for all of them.
    """
    site = (first + wp.tid()) // samples.shape[1]
    attempt = (first + wp.tid()) % samples.shape[1]
    start = starts[site]
    item = pixels[start, 0]
    mass = cdf[starts[site + 1]] - cdf[start]
    z = Coordinates()
    if attempt == 0 and occupants[site] >= 0:
        z = coordinates(state.rows[occupants[site]])
    else:
        key = fork(fork(wp.uint64(seed), 1), first + wp.tid())
        for k in range(DIMENSION):
            z[k] = chance(key, k, draw)
        pixel = search(cdf, start, starts[site + 1], cdf[start] + mass * wp.float64(chance(key, DIMENSION, draw)))
        z = with_marks(state, item, float(pixels[pixel, 2]) + z[0], float(pixels[pixel, 1]) + z[1], z)
    for k in range(DIMENSION):
        samples[site, attempt, k] = z[k]
    density = wp.pow(float(pixel_mass(state, item, z)), sharpness) / float(mass)
    samples[site, attempt, DIMENSION] = wp.log(density * marks_density(state, item, z))
    samples[site, attempt, DIMENSION + 1] = insertion(state, make_row(state, item, z), occupants[site])
