"""What a scoring method is."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.registry import Registry
from pp_ebm.sampling import History, Sampler

METHODS: Registry["Method"] = Registry("method")


@dataclass(frozen=True)
class Scored:
    objects: Configuration
    """One set for each image."""
    scores: Tensor
    """(N,), in [0, 1]."""
    history: History | None = None

    def select(self, index: Tensor) -> "Scored":
        return Scored(self.objects.select(index), self.scores[index], self.history)


class Method:
    calibrated: ClassVar[bool] = True
    """Whether training rescales the scores into probabilities."""

    def __init_subclass__(cls) -> None:
        METHODS.add(cls)

    def __call__(self, energy: Energy, maps: Maps, sampler: Sampler, seed: int = 0, effort: float = 1.0) -> Scored:
        """Find the objects of each image. `effort` multiplies the length of the run."""
        raise NotImplementedError
