"""Holds the objectives that fit an energy, one in each file."""

from pp_ebm.learning.objectives.base import OBJECTIVES, EnergyModule
from pp_ebm.utils.registry import import_all

import_all(__name__)

__all__ = ["OBJECTIVES", "EnergyModule"]
