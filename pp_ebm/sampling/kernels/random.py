"""Generates counter-based random numbers: a draw is a pure function of a 64-bit key and an index (SplitMix64).

The same key and index always give the same bits, so each draw of a move needs an index of its own.
"""

import warp as wp

from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import DIMENSION, Coordinates

GOLDEN = wp.uint64(0x9E3779B97F4A7C15)
FIRST_MIX = wp.uint64(0xBF58476D1CE4E5B9)
SECOND_MIX = wp.uint64(0x94D049BB133111EB)


@device
def fork(key: wp.uint64, index: int) -> wp.uint64:
    """Derive an independent key for each index."""
    z = key + (wp.uint64(index) + wp.uint64(1)) * GOLDEN
    z = (z ^ (z >> wp.uint64(30))) * FIRST_MIX
    z = (z ^ (z >> wp.uint64(27))) * SECOND_MIX
    return z ^ (z >> wp.uint64(31))


@device
def uniform(key: wp.uint64, index: int) -> float:
    """Return draw number `index` of `key`, uniform on (0, 1) and never at either end."""
    return (float(int(fork(key, index) >> wp.uint64(41))) + 0.5) * (1.0 / 8388608.0)


@device
def fine_uniform(key: wp.uint64, index: int) -> wp.float64:
    """Return a uniform number on [0, 1) with 53 bits, enough to reach pixels of tiny birth mass."""
    return wp.float64(wp.int64(fork(key, index) >> wp.uint64(11))) / wp.float64(9007199254740992.0)


@device
def below(key: wp.uint64, index: int, count: int) -> int:
    """Return draw number `index` of `key`, as a uniform integer from 0 to `count` - 1."""
    return int(((fork(key, index) >> wp.uint64(32)) * wp.uint64(count)) >> wp.uint64(32))


@device
def normal(key: wp.uint64, index: int) -> float:
    """Return draw number `index` of `key`, from the standard normal distribution."""
    own = fork(key, index)
    return wp.sqrt(-2.0 * wp.log(uniform(own, 0))) * wp.cos(2.0 * wp.pi * uniform(own, 1))


@device
def uniforms(key: wp.uint64, index: int) -> Coordinates:
    """Return draw number `index` of `key`, as one uniform number on (0, 1) for each coordinate."""
    own = fork(key, index)
    result = Coordinates()
    for k in range(DIMENSION):
        result[k] = uniform(own, k)
    return result
