"""Finds the candidates of a batch of windows: the maps one window at a time, and all the rest together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from pp_ebm.energy import Maps
from pp_ebm.inference.candidates import Candidates
from pp_ebm.models.base import Pipeline
from pp_ebm.results.counts import FAINTEST
from pp_ebm.scoring.classes import classify
from pp_ebm.scoring.explanation import explain
from pp_ebm.scoring.spread import spreads

Window = tuple[np.ndarray, np.ndarray]
"""A window holds a tile's pixels (bands, H, W) and the mask (H, W) of those that are valid."""


@dataclass(frozen=True)
class Task:
    """Holds one window with all that decides its candidates. Its companions in a batch decide nothing."""

    pipeline: Pipeline
    window: Window
    seed: int
    threshold: float


def can_share_batch(first: Pipeline, second: Pipeline) -> bool:
    """Return whether windows of two pipelines can run in one batch, as all those of one trained model can."""
    same = first.energy is second.energy and first.sampler is second.sampler and first.method is second.method
    return same and first.method.takes_batches and first.decode is None


@torch.no_grad()
def maps_of(pipeline: Pipeline, window: Window) -> Maps:
    return pipeline.maps(*(torch.from_numpy(each)[None].to(pipeline.device) for each in window))


@torch.no_grad()
def find_candidates(tasks: Sequence[Task]) -> list[Candidates]:
    """Return the candidates of each task, in its window's pixels. The tasks must be able to share a batch."""
    return [_find(task) for task in tasks]


def _find(task: Task) -> Candidates:
    pipeline, threshold = task.pipeline, task.threshold
    maps = maps_of(pipeline, task.window)
    found = pipeline.score(maps, task.seed)
    # A mean of valid positions can still fall on nodata, where its border is concave.
    x, y = found.objects.rows[:, :2].cpu().long().clamp(torch.tensor(0), torch.tensor(maps.size) - 1).T
    found = found.select(torch.from_numpy(task.window[1])[y, x].to(found.scores.device))
    found = found.select(found.scores >= min(threshold, FAINTEST))
    objects, present, columns = found.objects, found.scores >= threshold, {}
    if pipeline.energy.space.class_count > 1:
        objects, columns["class_score"] = classify(pipeline.energy, maps, objects, present)
    given = (pipeline.energy, maps, objects, present)
    each = zip(("x", "y", *pipeline.energy.space.marks), spreads(*given).unbind(1), strict=True)
    columns |= {f"{name}_sd": spread for name, spread in each if name != "category"} | explain(*given)
    rows = pipeline.decode[1](objects.rows, maps) if pipeline.decode else objects.rows
    return Candidates(
        rows.cpu().double(), found.scores.cpu(), {name: each.cpu().double() for name, each in columns.items()}
    )
