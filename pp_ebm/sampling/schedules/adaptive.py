"""Cooling that slows down and reheats when a chain lags behind its temperature (2005, eq. 24)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pp_ebm.sampling.history import History
from pp_ebm.sampling.schedules.base import Schedule


@dataclass(frozen=True)
class Adaptive(Schedule):
    """Each sweep of a plateau is a sub-plateau. It is *settled* if its energy is no lower than the mean of the
    plateau before, as in eq. 22; eq. 24 has that inequality the wrong way round.

    With none settled the energy is still falling: reheat, and slow down. With half or more, cool and speed up.
    """

    end: float = 0.01
    length: int = 10
    fastest: float = 0.5
    slowest: float = 0.95
    """The bounds of the cooling factor from one plateau to the next."""
    exponent: float = 0.9

    def temperature(self, sweep: int, history: History) -> Tensor | float:
        if sweep < 2 * self.length:
            return self.start if sweep < self.length else max(self.start * self.fastest, self.end)
        current = history.temperature[sweep - 1]
        if sweep % self.length:
            return current
        before, now = history.energy[sweep - 2 * self.length : sweep].split(self.length)
        settled = (now >= before.mean(0)).sum(0)
        last_step = (current / history.temperature[sweep - self.length - 1]).log().abs()
        pace = torch.where(settled == 0, self.exponent, torch.where(2 * settled >= self.length, 1 / self.exponent, 1.0))
        factor = torch.exp(-last_step * pace).clamp(self.fastest, self.slowest)
        return torch.where(settled == 0, current / factor, current * factor).clamp(self.end, self.start)
