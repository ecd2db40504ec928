"""Scores objects by their posterior marginals: how often each is present at temperature 1."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.sampling import History, Sampler
from pp_ebm.scoring.base import Method, ScoredObjects
from pp_ebm.scoring.site_draws import SiteDraw, SiteSampler
from pp_ebm.scoring.sites import Sites
from pp_ebm.scoring.suppression import nms_groups
from pp_ebm.shapes import ObjectSpace


@dataclass(frozen=True)
class Marginal(Method):
    """A method that gives each site its posterior probability of holding an object, and that object's mean shape.

    Each draw adds the site's probability given the other objects, not a 0 or a 1 (Rao-Blackwellisation). The mean is
    the same, but a few such draws rank faint and confident objects as well as thousands of plain counts would.
    """

    burn_in: int = 3
    draws: int = 6
    tries: int = 2
    """The number of importance samples of each site at each draw."""
    lone_tries: int = 48
    """The number of importance samples of each site for its object terms, which are integrated only once."""
    least_mass: float = 0.004
    """The least birth mass of a site."""
    overlap: float = 0.55
    """Sites whose mean objects share more than this part of the smaller one are one object."""
    caution: float = 6.0
    """A shift of a mean shape is dropped while its square is under this many times its variance."""

    def __call__(
        self, energy: Energy, maps: Maps, sampler: Sampler, seed: int = 0, effort: float = 1.0
    ) -> ScoredObjects:
        sites, space = Sites.of(maps.birth, self.least_mass), energy.space
        chains = sampler.start(energy, maps, seed=seed)
        site_sampler = SiteSampler(
            sites, chains, energy.sharpness("position"), 2 * math.ceil(self.lone_tries * effort / 2)
        )
        histories, draws = [chains.run(math.ceil(self.burn_in * effort), tune=True)], []
        for number in range(max(math.ceil(self.draws * effort), 2)):
            histories.append(chains.run(1))
            draws.append(_summary(site_sampler.draw(number, self.tries), site_sampler.means, space))
        chances, shifts = (torch.stack(part) for part in zip(*draws, strict=True))
        rows = space.from_unit(site_sampler.means + self._mean_shift(chances, shifts))
        objects, frequency = Configuration(rows, sites.peaks[:, 0], len(maps.birth)), chances.mean(0)
        leader = nms_groups(objects, frequency, space.shape, self.overlap)
        scores = 1 - torch.ones_like(frequency).scatter_reduce(0, leader, 1 - frequency, "prod")
        return ScoredObjects(objects, scores, History.join(histories)).select(leader.unique())

    def _mean_shift(self, chances: Tensor, shifts: Tensor) -> Tensor:
        """Return the draws' mean shift, shrunk toward 0 by its own Monte Carlo error, which a longer run lowers."""
        weights = (chances / chances.sum(0)).float()[..., None]
        mean = (weights * shifts).sum(0)
        variance = (weights * (shifts - mean)).square().sum(0)
        return mean * (1 - self.caution * variance / mean.square().clamp(min=1e-12)).clamp(min=0)


def _summary(draw: SiteDraw, means: Tensor, space: ObjectSpace) -> tuple[Tensor, Tensor]:
    """Return each site's probability, and how far the energy moves its object from the mean of the proposals.

    That mean is known exactly, so only the difference between weighted and unweighted tries is sampled.
    """
    chance = torch.where(draw.crowded, 1.0, draw.log_weights.logsumexp(1).double().sigmoid()).clamp(min=1e-30)
    offsets = draw.units - means[:, None]
    offsets = offsets - offsets.round() * space.periodic.to(offsets.device)
    excess = draw.log_weights.softmax(1) - 1 / offsets.shape[1]
    return chance, (excess[..., None] * offsets).sum(1)
