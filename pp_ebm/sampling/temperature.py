"""Estimates an energy's scale, and from it a starting temperature (Perrin et al. (2005), section 5.1)."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps


def random_objects(energy: Energy, maps: Maps, counts: Tensor, generator: torch.Generator) -> Configuration:
    """Draw sets of uniform objects, as at infinite temperature. `counts` gives the size of each set."""
    units = torch.rand(int(counts.sum()), energy.space.dimension, generator=generator)
    units[:, :2] *= torch.tensor(maps.size) - 1e-3
    item = torch.repeat_interleave(counts.cpu())
    return Configuration(energy.space.from_unit(units), item, len(counts)).to(maps.birth.device)


@torch.no_grad()
def energy_scale(energy: Energy, maps: Maps, samples: int = 1000, seed: int = 0) -> float:
    """Estimate the standard deviation of the energy of a single uniform object.

    The papers take it over whole configurations, where it grows with the image although no move's energy does.
    """
    images = len(maps.birth)
    counts = torch.ones(images * max(samples // images, 2), dtype=torch.long)
    objects = random_objects(energy, maps, counts, torch.Generator().manual_seed(seed))
    return float(energy(objects, maps).std())


def starting_temperature(energy: Energy, maps: Maps, seed: int = 0) -> float:
    """Return twice the energy's scale, or 1 if every single object has the same energy."""
    return 2 * energy_scale(energy, maps, seed=seed) or 1.0
