"""Turns an energy into scored objects. Each scoring method has its own file."""

from pp_ebm.scoring.base import METHODS, Method, ScoredObjects
from pp_ebm.scoring.blend import Blend
from pp_ebm.scoring.localmax import Localmax
from pp_ebm.scoring.marginal import Marginal
from pp_ebm.scoring.multiple_birth_death import MultipleBirthDeath
from pp_ebm.scoring.papangelou import Papangelou
from pp_ebm.scoring.peaks import Peaks

__all__ = [
    "METHODS",
    "Blend",
    "Localmax",
    "Marginal",
    "Method",
    "MultipleBirthDeath",
    "Papangelou",
    "Peaks",
    "ScoredObjects",
]
