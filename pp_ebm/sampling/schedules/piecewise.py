"""Slow cooling through a critical zone, and fast cooling on either side (2005, section 5.3)."""

import math
from dataclasses import dataclass

from pp_ebm.errors import UserError
from pp_ebm.sampling.history import History
from pp_ebm.sampling.schedules.base import Schedule, cooled, progress


@dataclass(frozen=True)
class Piecewise(Schedule):
    end: float = 0.01
    critical_start: float = 0.7
    critical_end: float = 0.1
    share: float = 0.8
    """The share of the sweeps spent in the critical zone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.start > self.critical_start > self.critical_end > self.end and self.share < 1):
            raise UserError(
                "The schedule 'piecewise' needs start > critical_start > critical_end > end, and share < 1."
            )

    def temperature(self, sweep: int, history: History) -> float:
        above, below = math.log(self.start / self.critical_start), math.log(self.critical_end / self.end)
        enters = (1 - self.share) * above / (above + below)
        leaves, done = enters + self.share, progress(sweep, history)
        if done < enters:
            return cooled(self.start, self.critical_start, done / enters)
        if done < leaves:
            return cooled(self.critical_start, self.critical_end, (done - enters) / self.share)
        return cooled(self.critical_end, self.end, (done - leaves) / (1 - leaves))
