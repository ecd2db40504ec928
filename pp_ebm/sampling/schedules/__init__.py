"""Cooling schedules (2005, sections 4 and 5), one a file."""

from pp_ebm.registry import import_all
from pp_ebm.sampling.schedules.base import SCHEDULES, Schedule
from pp_ebm.sampling.schedules.constant import Constant
from pp_ebm.sampling.schedules.geometric import Geometric

import_all(__name__)

__all__ = ["SCHEDULES", "Constant", "Geometric", "Schedule"]
