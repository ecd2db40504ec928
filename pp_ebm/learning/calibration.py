"""Fits a method's probabilities, threshold and error bars on held-out scenes."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from pp_ebm.detection.counts import Tally
from pp_ebm.energy import Energy
from pp_ebm.evaluation import Matches, best_f1
from pp_ebm.evaluation.metrics import ranked
from pp_ebm.learning.count_calibration import fit_count_law
from pp_ebm.learning.examples import Example
from pp_ebm.learning.judging import IOUS, match_scene
from pp_ebm.learning.spread_calibration import fit_spreads
from pp_ebm.scoring import Scored
from pp_ebm.scoring.calibration import Calibration

PULL = 1.0
"""Toward the identity; it decides only where there are few detections, or no wrong ones."""


def calibrate(energy: Energy, found: Sequence[Scored], examples: Sequence[Example], rescale: bool) -> Calibration:
    """From each example's raw scores."""
    pairs = zip(found, examples, strict=True)
    matches = [match_scene(scored, example.scene, energy.space.shape, IOUS[:1])[0] for scored, example in pairs]
    line = fit_calibration(matches, rescale)
    tallies = [Tally.of(line(scored.scores).cpu().numpy(), line.threshold) for scored in found]
    law = fit_count_law(tallies, [(m.label_count, m.label_count + m.difficult_count) for m in matches])
    kept = [scored.objects.select(line(scored.scores) >= line.threshold) for scored in found]
    return dataclasses.replace(line, count_law=dataclasses.asdict(law), spreads=fit_spreads(energy, kept, examples))


def fit_calibration(matches: Sequence[Matches], rescale: bool = True) -> Calibration:
    """Platt scaling, then the threshold that gives the best F1.

    For probabilities that is half the best F1, which a few scenes fix far better than they fix the curve's peak.
    """
    calibration = Calibration(0.5, *_platt(*ranked(matches)[:2])) if rescale else Calibration()
    best = best_f1(matches)
    if best.f1 == 0:
        return calibration
    return dataclasses.replace(calibration, threshold=best.f1 / 2 if rescale else best.threshold)


def _platt(scores: np.ndarray, right: np.ndarray) -> tuple[float, float]:
    logits = logit(scores.clip(1e-4, 1 - 1e-4))

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        fitted, away = line[0] * logits + line[1], line - (1, 0)
        error = expit(fitted) - right
        value = np.sum(np.logaddexp(0, fitted) - right * fitted) + PULL * away @ away
        return value, np.array([error @ logits, error.sum()]) + 2 * PULL * away

    slope, offset = minimize(loss, (1.0, 0.0), jac=True, bounds=[(0.05, None), (None, None)]).x
    return float(slope), float(offset)
