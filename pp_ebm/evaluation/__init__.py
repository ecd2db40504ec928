"""Matches detections to labels, and measures how well they agree."""

from pp_ebm.evaluation.bootstrap import Interval, ap_difference
from pp_ebm.evaluation.matching import Matches, match, match_centres, match_masks
from pp_ebm.evaluation.metrics import (
    CountError,
    OperatingPoint,
    average_precision,
    best_f1,
    calibration_error,
    count_error,
    operating_point,
    precision_recall,
)

__all__ = [
    "CountError",
    "Interval",
    "Matches",
    "OperatingPoint",
    "ap_difference",
    "average_precision",
    "best_f1",
    "calibration_error",
    "count_error",
    "match",
    "match_centres",
    "match_masks",
    "operating_point",
    "precision_recall",
]
