"""What turns a method's raw scores into probabilities, and where to cut them."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Calibration:
    """A line on the logit scale, so it never changes the order of the scores."""

    threshold: float = 0.5
    slope: float = 1.0
    offset: float = 0.0

    def __call__(self, scores: Tensor) -> Tensor:
        return (self.slope * scores.double().logit(1e-12) + self.offset).sigmoid()
