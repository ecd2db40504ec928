"""Holds the kernels that find sites and take sums over them. They do not depend on the energy.

One thread takes each sum in a fixed order, so no bit of it depends on the device's scheduling or on the batch.
"""

import warp as wp

wp.set_module_options({"enable_backward": False, "fuse_fp": False})


@wp.kernel
def climb(
    first: int, lane: int, birth: wp.array3d[float], pixels: wp.array2d[int], known: wp.array3d[int], out: wp.array[int]
) -> None:
    """Write the flat index of the pixel on which steepest ascent from one of `pixels` ends. A tie leads to the first.

    `known` starts at -1, and keeps the answers so far, which cut short the long climbs across a plateau.
    """
    index = first + wp.tid()
    image = pixels[index, 0]
    here = wp.vec2i(pixels[index, 1], pixels[index, 2])
    summit = int(-1)
    while summit < 0:
        best = wp.vec2i(here)
        height = float(0.0)
        for y in range(wp.max(here[0] - 1, 0), wp.min(here[0] + 2, birth.shape[1])):
            for x in range(wp.max(here[1] - 1, 0), wp.min(here[1] + 2, birth.shape[2])):
                if birth[image, y, x] > height:
                    height = birth[image, y, x]
                    best = wp.vec2i(y, x)
        summit = known[image, best[0], best[1]]
        if best[0] == here[0] and best[1] == here[1]:
            summit = (image * birth.shape[1] + here[0]) * birth.shape[2] + here[1]
        here = best
    known[image, pixels[index, 1], pixels[index, 2]] = summit
    out[index] = summit


@wp.kernel
def keep_basins(
    first: int, lane: int, summits: wp.array[int], birth: wp.array[float], least_mass: float, role: wp.array[int]
) -> None:
    """Mark the pixels of a basin of enough mass in `role`: the first with 2, the others with 1. `summits` is sorted."""
    start = first + wp.tid()
    if start > 0 and summits[wp.max(start - 1, 0)] == summits[start]:
        return
    mass = float(0.0)
    end = int(start)
    while end < summits.shape[0] and summits[wp.min(end, summits.shape[0] - 1)] == summits[start]:
        mass += birth[end]
        end += 1
    if mass >= least_mass:
        for index in range(start, end):
            role[index] = wp.where(index == start, 2, 1)


@wp.kernel
def average(
    first: int,
    lane: int,
    starts: wp.array[int],
    pixels: wp.array2d[int],
    birth: wp.array[float],
    sharpness: float,
    mark_rows: wp.array[int],
    table: wp.array3d[float],
    bins: wp.array[wp.vec3],
    periodic: int,
    cdf: wp.array[wp.float64],
    means: wp.array2d[float],
) -> None:
    """Write one site's mean object, and the running sum of its pixels' weights, which begins at `starts[site] + site`.

    `mark_rows` has each pixel's row of `table`, and bit k of `periodic` says whether mark k wraps around. `bins`
    has the centre of each bin, with its cosine and sine on the circle.
    """
    site = first + wp.tid()
    total = wp.float64(0.0)
    centre = wp.vec2d()
    cdf[starts[site] + site] = total
    for index in range(starts[site], starts[site + 1]):
        weight = wp.float64(wp.pow(birth[index], sharpness))
        centre += weight * wp.vec2d(wp.float64(pixels[index, 2]), wp.float64(pixels[index, 1]))
        total += weight
        cdf[index + site + 1] = total
    means[site, 0] = float(centre[0] / total + wp.float64(0.5))
    means[site, 1] = float(centre[1] / total + wp.float64(0.5))
    for mark in range(means.shape[1] - 2):
        wraps = ((periodic >> mark) & 1) == 1
        moments = wp.vec3()
        done = wp.float64(0.0)
        for index in range(starts[site], starts[site + 1]):
            row = mark_rows[index]
            if index + 1 == starts[site + 1] or mark_rows[wp.min(index + 1, mark_rows.shape[0] - 1)] != row:
                of_row = wp.vec3()
                for which in range(table.shape[2]):
                    of_row += table[row, mark, which] * bins[which]
                moments += float((cdf[index + site + 1] - done) / total) * of_row
                done = cdf[index + site + 1]
        turn = wp.atan2(moments[2], moments[1]) / wp.tau
        means[site, 2 + mark] = wp.where(wraps, turn - wp.floor(turn), moments[0])


@wp.kernel
def find_occupants(
    first: int,
    lane: int,
    count: wp.array[int],
    rows: wp.array2d[float],
    dimension: int,
    owner: wp.array3d[int],
    occupants: wp.array2d[int],
) -> None:
    """Enter one bucket's objects in `occupants` (2, sites), which starts at -1: the last slot, and the count - 1."""
    bucket = first + wp.tid()
    capacity = rows.shape[0] // count.shape[0]
    for slot in range(bucket * capacity, bucket * capacity + count[bucket]):
        site = owner[int(rows[slot, dimension]), int(rows[slot, 1]), int(rows[slot, 0])]
        if site >= 0:
            wp.atomic_max(occupants, 0, site, slot)
            wp.atomic_add(occupants, 1, site, 1)


@wp.func
def lone_weight(samples: wp.array3d[float], site: int, attempt: int) -> float:
    """Return a try's log weight under the object terms. `samples` is as `weigh` writes it."""
    return -samples[site, attempt, samples.shape[2] - 2] - samples[site, attempt, samples.shape[2] - 3]


@wp.func
def whole_weight(samples: wp.array3d[float], site: int, attempt: int) -> float:
    """Return a try's log weight under all the terms."""
    pairs = samples[site, attempt, samples.shape[2] - 1] - samples[site, attempt, samples.shape[2] - 2]
    return lone_weight(samples, site, attempt) - pairs


@wp.func
def log_sum(samples: wp.array3d[float], site: int, whole: bool) -> wp.float64:
    """Return the log of the sum of a site's weights."""
    top = float(-3.0e38)
    for attempt in range(samples.shape[1]):
        top = wp.max(top, wp.where(whole, whole_weight(samples, site, attempt), lone_weight(samples, site, attempt)))
    total = float(0.0)
    for attempt in range(samples.shape[1]):
        total += wp.exp(
            wp.where(whole, whole_weight(samples, site, attempt), lone_weight(samples, site, attempt)) - top
        )
    return wp.float64(top) + wp.float64(wp.log(total))


@wp.kernel
def integrate(first: int, lane: int, samples: wp.array3d[float], lone_odds: wp.array[float]) -> None:
    """Write one site's log odds under the object terms."""
    site = first + wp.tid()
    lone_odds[site] = float(log_sum(samples, site, False)) - wp.log(float(samples.shape[1]))


@wp.kernel
def summarise(
    first: int,
    lane: int,
    samples: wp.array3d[float],
    occupants: wp.array2d[int],
    lone_odds: wp.array[float],
    means: wp.array2d[float],
    periodic: int,
    chances: wp.array[wp.float64],
    shifts: wp.array2d[float],
) -> None:
    """Write one site's probability in one draw, and how far the energy moves its object from the proposals' mean.

    That mean is known exactly, so only the difference between weighted and unweighted tries is sampled.
    """
    site = first + wp.tid()
    one = wp.float64(1.0)
    total = log_sum(samples, site, True)
    odds = wp.float64(lone_odds[site]) + total - log_sum(samples, site, False)
    chances[site] = wp.where(occupants[1, site] > 0, one, wp.max(one / (one + wp.exp(-odds)), wp.float64(1.0e-30)))
    for k in range(means.shape[1]):
        shift = float(0.0)
        for attempt in range(samples.shape[1]):
            offset = samples[site, attempt, k] - means[site, k]
            if (((periodic << 2) >> k) & 1) == 1:
                offset -= wp.rint(offset)
            share = wp.exp(float(wp.float64(whole_weight(samples, site, attempt)) - total))
            shift += (share - 1.0 / float(samples.shape[1])) * offset
        shifts[site, k] = shift


@wp.kernel
def pool_draws(
    first: int,
    lane: int,
    chances: wp.array2d[wp.float64],
    shifts: wp.array3d[float],
    caution: float,
    units: wp.array2d[float],
    frequency: wp.array[wp.float64],
) -> None:
    """Write one site's mean probability over the draws, and add its mean shift to `units`.

    The shift is shrunk toward 0 by its own Monte Carlo error, which a longer run lowers.
    """
    site = first + wp.tid()
    total = wp.float64(0.0)
    for draw in range(chances.shape[0]):
        total += chances[draw, site]
    frequency[site] = total / wp.float64(chances.shape[0])
    for k in range(units.shape[1]):
        mean = float(0.0)
        for draw in range(chances.shape[0]):
            mean += float(chances[draw, site] / total) * shifts[draw, site, k]
        variance = float(0.0)
        for draw in range(chances.shape[0]):
            error = float(chances[draw, site] / total) * (shifts[draw, site, k] - mean)
            variance += error * error
        units[site, k] = units[site, k] + mean * wp.max(1.0 - caution * variance / wp.max(mean * mean, 1.0e-12), 0.0)
