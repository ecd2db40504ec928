"""Provides the parallel jump-diffusion sampler, which draws configurations from an energy."""

from pp_ebm.sampling.chains import Chains
from pp_ebm.sampling.history import History
from pp_ebm.sampling.moves import Move
from pp_ebm.sampling.sampler import Sampler
from pp_ebm.sampling.schedules import Schedule

__all__ = ["Chains", "History", "Move", "Sampler", "Schedule"]
