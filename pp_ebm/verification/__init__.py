"""Verifies a count on a random sample of plots that a person checks."""

from pp_ebm.verification.drawing import Draw, draw_plots
from pp_ebm.verification.estimation import Estimate, estimate_count

__all__ = ["Draw", "Estimate", "draw_plots", "estimate_count"]
