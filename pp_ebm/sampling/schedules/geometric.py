"""The same factor at every sweep (2005, eq. 21)."""

from dataclasses import dataclass

from pp_ebm.sampling.history import History
from pp_ebm.sampling.schedules.base import Schedule, cooled, progress


@dataclass(frozen=True)
class Geometric(Schedule):
    end: float = 0.01

    def temperature(self, sweep: int, history: History) -> float:
        return cooled(self.start, self.end, progress(sweep, history))
