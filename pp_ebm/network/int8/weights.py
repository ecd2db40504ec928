"""Rounds a convolution's weights to integers that no processor's kernels can overflow on."""

import numpy as np

LARGEST = 64
"""AVX2 adds two products of a value and a weight in 16 bits, and saturates. 2 × 255 × 64 is the most that fits."""


def rounded(kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a kernel (out, in, H, W) as int8, and the scale (out,) of each output channel.

    Neighbouring pixels are alike, so the rounding errors of one H × W filter mostly add up. The weights that lie
    nearest to halfway are therefore rounded the other way, until each filter's errors sum to half a level or less.
    """
    scale = np.maximum(np.abs(kernel).max((1, 2, 3)), 1e-12) / LARGEST
    exact = (kernel / scale[:, None, None, None]).reshape(*kernel.shape[:2], -1)
    whole = np.rint(exact)
    excess = np.rint((whole - exact).sum(2, keepdims=True))
    rank = ((exact - whole) * np.sign(excess)).argsort(axis=2, kind="stable").argsort(axis=2, kind="stable")
    whole -= np.sign(excess) * (rank < np.abs(excess))
    return whole.clip(-LARGEST, LARGEST).astype(np.int8).reshape(kernel.shape), scale
