"""Turns a method's raw scores into probabilities, and holds the other values that are fitted with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor


@dataclass(frozen=True)
class Calibration:
    """A linear map on the logit scale, with the score threshold and the parameters of count and position errors.

    Calling it on raw scores gives probabilities, and never changes their order.
    """

    threshold: float = 0.5
    slope: float = 1.0
    offset: float = 0.0
    count_law: Mapping[str, Any] = field(default_factory=dict)
    """The fields of a `CountModel`."""
    spreads: Mapping[str, float] = field(default_factory=dict)
    """For `x`, `y` and each mark, the factor from the energy's standard deviation to that of real errors."""
    conditions: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The fields of a `Conditions`, or none for a model that does not know which images it was calibrated on."""

    def __call__(self, scores: Tensor) -> Tensor:
        chance = scores.double().clamp(1e-12, 1 - 1e-12)
        return sigmoid(self.slope * (chance / (1 - chance)).log() + self.offset)


def sigmoid(logits: Tensor) -> Tensor:
    """Return the logistic function. The last bit of torch's own depends on a value's place in its tensor."""
    return (1 + (-logits).exp()).reciprocal()
