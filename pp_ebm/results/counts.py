"""A count, and the interval that the true number lies in."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

LEVEL = 0.9
NORMAL_QUANTILE = 1.6449
"""Of a two-sided interval at that level."""
FAINTEST = 0.02
"""Candidates that score less are dropped, unless the threshold is lower still."""
COMMON_NOUNS = ("object", "vehicle", "car", "tree", "palm", "bird", "cell")


def nouns(classes: Collection[str]) -> tuple[str, str]:
    """What one object is called, and several. A user's class may be any word in any language, so it is not bent."""
    name = next(iter(classes)) if len(classes) == 1 else "object"
    if name.lower() in COMMON_NOUNS:
        return name.lower(), f"{name.lower()}s"
    return f"object of class {name}", f"objects of class {name}"


@dataclass(frozen=True)
class CountStatistics:
    """Sums over candidates, so the tallies of tiles add up to that of their scene."""

    count: int = 0
    """Of those that reach the threshold."""
    expected: float = 0.0
    """Σ score."""
    variance: float = 0.0
    """Σ score × (1 - score): the variance, were the candidates right or wrong independently."""

    @classmethod
    def of(cls, scores: np.ndarray, threshold: float) -> CountStatistics:
        kept = scores[scores >= FAINTEST].astype(float)
        return cls(int((scores >= threshold).sum()), float(kept.sum()), float((kept * (1 - kept)).sum()))

    def __add__(self, other: CountStatistics) -> CountStatistics:
        return CountStatistics(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


class Count(NamedTuple):
    """The true number lies from `low` to `high` nine times in ten, if the interval is `calibrated`."""

    value: int
    low: int
    high: int
    calibrated: bool

    def describe(self) -> str:
        return f"{LEVEL:.0%}: {self.low} to {self.high}{'' if self.calibrated else ', from sampling only'}"


@dataclass(frozen=True)
class CountModel:
    """The true number has a mean of `gain` × expected, and a variance that is a sum of the other fields' terms.

    The defaults know the sampler's doubt alone. Calibration adds the errors that a scene's objects share.
    """

    gain: float = 1.0
    floor: float = 0.0
    independent: float = 1.0
    """Times the doubt."""
    shared: float = 0.0
    """Times the doubt squared."""
    unseen: float = 0.0
    """Times the expected number squared."""
    calibrated: bool = False

    def moments(self, expected: np.ndarray | float, variance: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        total = self.floor + self.independent * variance + self.shared * variance**2 + self.unseen * expected**2
        return np.asarray(self.gain * expected), np.sqrt(total)

    def __call__(self, statistics: CountStatistics) -> Count:
        """The interval is widened to hold the count, whatever the threshold."""
        mean, deviation = self.moments(statistics.expected, statistics.variance)
        low, high = (math.floor(mean + sign * NORMAL_QUANTILE * deviation + 0.5) for sign in (-1, 1))
        return Count(statistics.count, min(max(low, 0), statistics.count), max(high, statistics.count), self.calibrated)
