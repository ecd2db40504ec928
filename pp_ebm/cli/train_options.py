"""Gives the command line the checks of the training config."""

from pp_ebm.learning.config import validate_config

__all__ = ["validate_config"]
