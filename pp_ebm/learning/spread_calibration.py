"""Scales the energy's standard deviations to the errors made on held-out scenes."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pp_ebm.detection.counts import LEVEL, NORMAL_QUANTILE
from pp_ebm.energy import Configuration, Energy
from pp_ebm.learning.examples import Example
from pp_ebm.learning.judging import best_labels
from pp_ebm.scoring.spread import spreads

FEWEST_OBJECTS = 20


def fit_spreads(energy: Energy, found: Sequence[Configuration], examples: Sequence[Example]) -> dict[str, float]:
    """For each coordinate, the factor with which nine errors in ten are under 1.64 standard deviations."""
    errors = torch.cat([standard_errors(energy, *pair) for pair in zip(found, examples, strict=True)])
    if len(errors) < FEWEST_OBJECTS:
        return {}
    factors = (errors.abs().quantile(LEVEL, 0) / NORMAL_QUANTILE).tolist()
    return {
        name: each for name, each in zip(("x", "y", *energy.space.marks), factors, strict=True) if name != "category"
    }


@torch.no_grad()
def standard_errors(energy: Energy, objects: Configuration, example: Example) -> Tensor:
    """The errors (M, 2 + marks) of the objects that match a label, in the energy's standard deviations."""
    scene, objects = example.scene, objects.to("cpu")
    rows = scene.rows[~scene.difficult]
    label, _ = best_labels(objects, Configuration.of([rows]), energy.space.shape)
    errors = objects.rows[label >= 0] - rows[label[label >= 0]]
    errors = torch.where(energy.space.periodic, (errors + torch.pi / 2) % torch.pi - torch.pi / 2, errors)
    return errors / spreads(energy, example.maps, objects, torch.ones_like(label, dtype=torch.bool))[label >= 0]
