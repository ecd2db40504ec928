import numpy as np
import pytest
from scipy.special import expit

from pp_ebm.evaluation import Matches
from pp_ebm.learning.calibration import fit_calibration


def test_a_known_distortion_is_undone():
    random = np.random.default_rng(0)
    logits = random.normal(0, 2, 20000)
    right = random.random(20000) < expit(logits)
    matches = Matches(expit((logits + 1) / 2), right, np.zeros(20000, bool), int(right.sum()))
    calibration = fit_calibration([matches])
    assert (calibration.slope, calibration.offset) == pytest.approx((2, -1), abs=0.08)
    assert calibration.threshold == pytest.approx(0.4, abs=0.08)  # half the best F1, for true probabilities
    assert fit_calibration([matches], rescale=False).slope == 1
