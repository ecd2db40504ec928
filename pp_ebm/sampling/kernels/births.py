"""Holds the kernel that turns birth maps into the distribution functions from which births are drawn."""

import warp as wp

wp.set_module_options({"enable_backward": False, "fuse_fp": False})

LEAST_BIRTH = 1e-7
"""The least birth mass per pixel. An object where no birth could be proposed could never die."""


@wp.kernel
def accumulate(
    first: int,
    lane: int,
    birth: wp.array3d[float],
    padding: wp.array2d[int],
    size: int,
    cdf: wp.array[wp.float64],
    mass: wp.array3d[float],
) -> None:
    """Write one bucket's running sum of birth mass, in `size`² + 1 entries from 0, and its total.

    Each bucket has a sum of its own, so no bit of it depends on the rest of the batch.
    """
    bucket = first + wp.tid()
    column = bucket % mass.shape[2]
    row = bucket // mass.shape[2] % mass.shape[1]
    image = bucket // (mass.shape[2] * mass.shape[1])
    width = birth.shape[2] - padding[image, 0]
    height = birth.shape[1] - padding[image, 1]
    place = bucket * (size * size + 1)
    total = wp.float64(0.0)
    cdf[place] = total
    for y in range((row - 1) * size, row * size):
        for x in range((column - 1) * size, column * size):
            if y >= 0 and y < height and x >= 0 and x < width:
                total += wp.float64(wp.where(birth[image, y, x] < LEAST_BIRTH, LEAST_BIRTH, birth[image, y, x]))
            place += 1
            cdf[place] = total
    mass[image, row, column] = float(total)
