"""Fits the interval of a count to the errors made on held-out scenes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, stats

from pp_ebm.detection.counts import LEVEL, NORMAL_QUANTILE, CountLaw, Tally

FEWEST_SCENES = 4
DEGREES = 4
"""Of the Student law of the errors: a harbour full of boats must not set every other scene's width."""
USUAL = np.log([1.0, 0.5, 1.0, 0.3, 1e-3])
PULL = np.array([50.0, 0.1, 0.1, 0.1, 0.1])
"""Toward the usual fields of a `CountLaw`; it decides only where the scenes are few."""


def fit_count_law(tallies: Sequence[Tally], truths: Sequence[tuple[int, int]]) -> CountLaw:
    """`truths` has each scene's lowest and highest right count.

    Likelihood gives the law its form. A conformal factor then makes it hold the stated share of the scenes.
    """
    if len(tallies) < FEWEST_SCENES:
        return CountLaw()
    count, expected, doubt = np.array([(each.count, each.expected, each.doubt) for each in tallies]).T
    low, high = (np.array(truths) + np.array([-0.5, 0.5])).T

    def loss(logs: np.ndarray) -> float:
        mean, deviation = CountLaw(*np.exp(logs)).moments(expected, doubt)
        chance = stats.t.cdf(high, DEGREES, mean, deviation) - stats.t.cdf(low, DEGREES, mean, deviation)
        return float(PULL @ (logs - USUAL) ** 2 - np.log(chance + 1e-12).sum())

    gain, *variances = np.exp(optimize.minimize(loss, USUAL, bounds=[(-20, 10)] * len(USUAL)).x).tolist()
    mean, deviation = CountLaw(gain, *variances).moments(expected, doubt)
    # An interval always reaches the count, so only a truth beyond the count needs any width.
    gaps = np.maximum((low - mean) * (count < low), (mean - high) * (count > high)).clip(min=0)
    factor = (_quantile(gaps / deviation) / NORMAL_QUANTILE) ** 2
    floor, independent, shared, unseen = (factor * each for each in variances)
    return CountLaw(gain, floor, independent, shared, unseen, calibrated=True)


def _quantile(errors: np.ndarray) -> float:
    """What a new scene's error stays under. Few scenes say little of the tail, so Student's law sets a floor."""
    rank = math.ceil(LEVEL * (len(errors) + 1))
    seen = float(np.sort(errors)[min(rank, len(errors)) - 1]) + 1e-6
    return max(seen, stats.t.ppf((1 + LEVEL) / 2, len(errors) - 1) if len(errors) < 30 else 1.0)
