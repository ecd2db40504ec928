"""Posterior marginals: how often each object is there at temperature 1, and its mean shape."""

import math
from dataclasses import dataclass

import torch

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.sampling import History, Sampler
from pp_ebm.scoring.averages import embed, mean_rows
from pp_ebm.scoring.base import Method, Scored
from pp_ebm.scoring.site_draws import SiteSampler
from pp_ebm.scoring.sites import Sites
from pp_ebm.scoring.suppression import leaders


@dataclass(frozen=True)
class Marginal(Method):
    """Each draw adds a site's probability given the other objects, not a 0 or a 1 (Rao-Blackwellisation).

    The mean is the same frequency, and a few draws rank faint and sure objects as well as thousands of counts.
    """

    burn_in: int = 4
    draws: int = 8
    tries: int = 4
    least_mass: float = 0.004
    overlap: float = 0.4
    """Sites whose mean objects share more than this are one object, and their frequencies add up."""

    def __call__(self, energy: Energy, maps: Maps, sampler: Sampler, seed: int = 0, effort: float = 1.0) -> Scored:
        sites, space = Sites.of(maps.birth, self.least_mass), energy.space
        site_sampler, chains = SiteSampler(sites, self.tries), sampler.start(energy, maps, seed=seed)
        histories = [chains.run(math.ceil(self.burn_in * effort), tune=True)]
        draws, sums = math.ceil(self.draws * effort), torch.zeros(())
        for number in range(draws):
            histories.append(chains.run(1))
            draw = site_sampler.draw(chains, number)
            odds = draw.log_weights.logsumexp(1).double()
            chance = torch.where(draw.crowded, 1.0, odds.sigmoid()).clamp(min=1e-30)
            values = torch.cat(
                [torch.ones_like(draw.units[..., :1]), draw.units[..., :2], embed(draw.units[..., 2:]).flatten(2)], 2
            )
            sums = sums + chance[:, None] * (draw.log_weights.double().softmax(1)[..., None] * values).sum(1)
        means = (sums[:, 1:] / sums[:, :1]).float()
        rows = mean_rows(means[:, :2], means[:, 2:].reshape(len(sites), 3, len(space.ranges)), space)
        objects, frequency = Configuration(rows, sites.peaks[:, 0], len(maps.birth)), sums[:, 0] / draws
        leader = leaders(objects, frequency, space.shape, self.overlap)
        scores = torch.zeros_like(frequency).index_add(0, leader, frequency).clamp(max=1)
        return Scored(objects, scores, History.join(histories)).select(leader.unique())
