"""Geometric cooling in steps (2005, section 5.2)."""

from dataclasses import dataclass

from pp_ebm.sampling.history import History
from pp_ebm.sampling.schedules.base import Schedule, cooled


@dataclass(frozen=True)
class Plateaus(Schedule):
    end: float = 0.01
    length: int = 5
    """Sweeps at each temperature."""

    def temperature(self, sweep: int, history: History) -> float:
        last = max((len(history.energy) - 1) // self.length, 1)
        return cooled(self.start, self.end, sweep // self.length / last)
