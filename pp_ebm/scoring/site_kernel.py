"""Holds the kernel that weighs objects drawn in each site against the rest of the configuration."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import make_row
from pp_ebm.sampling.kernels.change import insertion
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates, State, unary
from pp_ebm.sampling.kernels.proposals import marks_density, pixel_mass, search, with_marks
from pp_ebm.sampling.kernels.random import fork, uniform

STEPS = wp.types.vector(6, wp.float32)(0.618034, 0.414214, 0.732051, 0.302776, 0.645751, 0.566381)
LAST = 0.9995
"""The largest offset within a pixel, which keeps a position inside it after rounding."""
SEED_BITS = wp.uint64(2**63 - 1)
ALONE = -2
"""A value in place of an occupant that asks for the object terms only."""


@device
def chance(key: wp.uint64, k: int, number: int) -> float:
    """Return a uniform number that is evenly spread over successive `number`s, by a rotation of irrational step."""
    return wp.frac(uniform(key, k) + float(number) * STEPS[k % 6])


@device
def weigh(
    first: int,
    lane: int,
    state: State,
    seeds: wp.array[wp.int64],
    labels: wp.array[wp.int64],
    draw: int,
    sharpness: float,
    starts: wp.array[int],
    pixels: wp.array2d[int],
    cdf: wp.array[wp.float64],
    occupants: wp.array[int],
    samples: wp.array3d[float],
) -> None:
    """Draw one try of one site, and write it to `samples` (sites, tries, DIMENSION + 3).

    A try holds its coordinates, its log proposal density, and the energy that it would add by its object terms and by
    all terms, with the site's occupant absent. Tries come in mirrored pairs within one pixel, which cancels the maps'
    slopes. A site's label picks its random numbers, and `cdf` is that of `Sites.weighted`.
    """
    site = (first + wp.tid()) // samples.shape[1]
    attempt = (first + wp.tid()) % samples.shape[1]
    number = draw * samples.shape[1] + attempt
    item = pixels[starts[site], 0]
    key = fork(fork(wp.uint64(seeds[item]) & SEED_BITS, 1), int(labels[site]))
    end = starts[site + 1] + site
    mass = cdf[end]
    pixel = search(cdf, starts[site] + site, end, mass * wp.float64(chance(key, 0, number >> 1))) - site
    z = Coordinates()
    for k in range(DIMENSION):
        share = chance(key, 1 + k, number >> 1)
        z[k] = wp.min(wp.where((number & 1) == 0, share, 1.0 - share), LAST)
    z = with_marks(state, item, float(pixels[pixel, 2]) + z[0], float(pixels[pixel, 1]) + z[1], z)
    for k in range(DIMENSION):
        samples[site, attempt, k] = z[k]
    density = wp.pow(float(pixel_mass(state, item, z)), sharpness) / float(mass)
    samples[site, attempt, DIMENSION] = wp.log(density * marks_density(state, item, z))
    a = make_row(state, item, z)
    samples[site, attempt, DIMENSION + 1] = unary(state, a)
    if occupants[site] != ALONE:
        samples[site, attempt, DIMENSION + 2] = insertion(state, a, occupants[site])
