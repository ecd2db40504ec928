"""The slow cooling for which convergence is proved (2005, eq. 15)."""

import math
from dataclasses import dataclass

from pp_ebm.sampling.history import History
from pp_ebm.sampling.schedules.base import Schedule


@dataclass(frozen=True)
class Logarithmic(Schedule):
    def temperature(self, sweep: int, history: History) -> float:
        return self.start / math.log2(sweep + 2)
