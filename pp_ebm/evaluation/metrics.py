"""Figures over the matches of many images."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_ebm.evaluation.matching import Matches


class OperatingPoint(NamedTuple):
    """What keeping the scores of `threshold` or more gives. `jaccard` is TP / (TP + FP + FN)."""

    f1: float
    threshold: float
    precision: float
    recall: float
    jaccard: float


class CountError(NamedTuple):
    """Mean absolute and mean signed error an image, and the summed absolute error as a share of labels."""

    mean_absolute: float
    bias: float
    relative: float


def precision_recall(matches: Sequence[Matches]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Precision, recall and threshold at each distinct score, from the highest down."""
    scores, right, _ = ranked(matches)
    last = np.flatnonzero(np.diff(scores, append=-np.inf))  # no threshold can part equal scores
    hits = np.cumsum(right)[last]
    return hits / (last + 1), hits / max(_label_count(matches), 1), scores[last]


def average_precision(matches: Sequence[Matches]) -> float:
    """Area under the precision envelope at every recall (Pascal VOC from 2010); 0 without labels."""
    return area_under(*precision_recall(matches)[:2])


def area_under(precision: np.ndarray, recall: np.ndarray) -> float:
    envelope = np.maximum.accumulate(precision[::-1])[::-1]
    return float(np.sum(envelope * np.diff(recall, prepend=0)))


def best_f1(matches: Sequence[Matches]) -> OperatingPoint:
    """The threshold with the highest F1."""
    precision, recall, thresholds = precision_recall(matches)
    f1 = 2 * precision * recall / np.maximum(precision + recall, 1e-12)
    return operating_point(matches, float(thresholds[f1.argmax()]) if len(f1) else 0.0)


def operating_point(matches: Sequence[Matches], threshold: float) -> OperatingPoint:
    scores, right, _ = ranked(matches)
    kept = scores >= threshold
    hits, found, labels = int(right[kept].sum()), int(kept.sum()), _label_count(matches)
    return OperatingPoint(
        f1=2 * hits / max(found + labels, 1),
        threshold=threshold,
        precision=hits / max(found, 1),
        recall=hits / max(labels, 1),
        jaccard=hits / max(found + labels - hits, 1),
    )


def count_error(matches: Sequence[Matches], threshold: float) -> CountError:
    """A count is right anywhere from the number of plain labels to that with the difficult ones too."""
    counts = np.array([np.sum(each.scores >= threshold) for each in matches])
    fewest = np.array([each.label_count for each in matches])
    errors = counts - np.clip(counts, fewest, fewest + [each.difficult_count for each in matches])
    wrong, images = float(np.abs(errors).sum()), max(len(matches), 1)
    return CountError(wrong / images, float(errors.sum()) / images, wrong / max(_label_count(matches), 1))


def calibration_error(matches: Sequence[Matches], min_score: float = 0.1, bins: int = 10) -> float:
    """Expected gap between score and share of right detections, in equal bins of [0, 1]."""
    scores, right, _ = ranked(matches)
    kept = scores >= min_score
    index = np.clip((scores[kept] * bins).astype(int), 0, bins - 1)
    gaps = np.bincount(index, weights=scores[kept] - right[kept])
    return float(np.abs(gaps).sum() / max(kept.sum(), 1))


def ranked(matches: Sequence[Matches]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Score, rightness and image index of the detections that count, from the highest score down."""
    scores = np.concatenate([np.empty(0), *(each.scores[~each.ignored] for each in matches)])
    right = np.concatenate([np.empty(0, bool), *(each.true_positive[~each.ignored] for each in matches)])
    image = np.repeat(np.arange(len(matches)), np.array([np.sum(~each.ignored) for each in matches], int))
    order = np.argsort(-scores, kind="stable")
    return scores[order], right[order], image[order]


def _label_count(matches: Sequence[Matches]) -> int:
    return sum(each.label_count for each in matches)
