"""Exact Poisson samples, and a test of whether chains that began there have kept their law."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.sampling.temperature import random_objects

CLOSE = 5.0


def poisson_sample(energy: Energy, maps: Maps, sets: int) -> Configuration:
    """Of an energy whose objects do not interact, on one image: by thinning an even process, with no Markov chain."""
    generator, (width, height), ceiling = torch.Generator().manual_seed(0), maps.size, 0.1
    while True:
        counts = torch.poisson(torch.full((sets,), ceiling * width * height), generator).long()
        objects = random_objects(energy, maps, counts, generator)
        intensity = energy.per_object(objects, maps).sum(1).neg().exp()
        if intensity.max() <= ceiling:
            return objects.select(torch.rand(len(objects), generator=generator).to(intensity) * ceiling < intensity)
        ceiling = 1.5 * float(intensity.max())


def drift(energy: Energy, maps: Maps, start: Configuration, end: Configuration) -> float:
    """The largest mean change of a statistic, in standard errors. Each has a mean of 0 if the law is kept."""
    change = _statistics(energy, maps, end) - _statistics(energy, maps, start)
    # The floor is for a statistic that the move leaves alone, but for rounding.
    return float((change.mean(0).abs() / (change.std(0) / len(change) ** 0.5).clamp(min=1e-5)).max())


def _statistics(energy: Energy, maps: Maps, objects: Configuration) -> Tensor:
    """(sets, statistics): counts, close pairs, and the mean of each term and of waves of each coordinate."""
    units = energy.space.to_unit(objects.rows)
    units[:, :2] /= units.new_tensor(maps.size)
    each = [units, (2 * torch.pi * units).cos(), (2 * torch.pi * units).sin(), energy.per_object(objects, maps)]
    counts = objects.counts()
    close = torch.stack([(torch.pdist(rows[:, :2]) < CLOSE).sum() for rows in objects.sets()])
    means = objects.total(torch.cat(each, 1).double()) / counts.clamp(min=1)[:, None]
    return torch.cat([torch.stack([counts, counts**2, close / (counts**2).clamp(min=1)], 1), means], 1)
