"""Holds the objectives that fit an energy, one in each file."""

from pp_ebm.learning.config import FitConfig
from pp_ebm.learning.map_cache import Batch
from pp_ebm.learning.objectives.base import OBJECTIVES, EnergyModule
from pp_ebm.utils.registry import import_all

import_all(__name__)

__all__ = ["OBJECTIVES", "Batch", "EnergyModule", "FitConfig"]
