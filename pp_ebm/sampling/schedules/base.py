"""What a schedule is."""

import dataclasses
from dataclasses import dataclass

from torch import Tensor

from pp_ebm.errors import UserError
from pp_ebm.registry import Registry, config_name
from pp_ebm.sampling.history import History

SCHEDULES: Registry["Schedule"] = Registry("schedule")


@dataclass(frozen=True)
class Schedule:
    """Holds no state: all that it needs is in the history, so sweeps can be run again."""

    start: float = 1.0

    def __init_subclass__(cls) -> None:
        SCHEDULES.add(cls)

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not isinstance(value, int | float) or not value > 0:
                raise UserError(
                    f"{name}={value} does not suit the schedule '{config_name(type(self))}'; give a positive number."
                )

    def temperature(self, sweep: int, history: History) -> Tensor | float:
        """For all chains, or one for each. The history has a row for every sweep, filled up to this one."""
        raise NotImplementedError


def progress(sweep: int, history: History) -> float:
    """0 at the first sweep and 1 at the last."""
    return sweep / max(len(history.energy) - 1, 1)


def cooled(start: float, end: float, share: float) -> float:
    return start * (end / start) ** share
