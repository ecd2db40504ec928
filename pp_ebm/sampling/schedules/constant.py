"""One temperature throughout. At 1 the chains sample the model's own law."""

from dataclasses import dataclass

from pp_ebm.sampling.history import History
from pp_ebm.sampling.schedules.base import Schedule


@dataclass(frozen=True)
class Constant(Schedule):
    def temperature(self, sweep: int, history: History) -> float:
        return self.start
