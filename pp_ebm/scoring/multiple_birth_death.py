"""The 2007 paper's optimiser, with the 2024 paper's scores."""

import math
from dataclasses import dataclass

from pp_ebm.energy import Energy, Maps
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.multiple_birth_death import Cooling, Generations
from pp_ebm.sampling.schedules import Geometric
from pp_ebm.scoring.base import Method, ScoredObjects
from pp_ebm.scoring.papangelou import pruning_scores


@dataclass(frozen=True)
class MultipleBirthDeath(Method):
    """The settings are those of `Cooling`."""

    rounds: int = Cooling.rounds
    births: tuple[float, float] = Cooling.births
    temperature: tuple[float, float] = Cooling.temperature
    sweeps: int = 0
    """Of annealing from the result, with the sampler's moves. Culling from the worst up never trades one for two."""

    def __call__(
        self, energy: Energy, maps: Maps, sampler: Sampler, seed: int = 0, effort: float = 1.0
    ) -> ScoredObjects:
        generations = Generations(energy, maps, seed=seed)
        history = generations.run(Cooling(math.ceil(self.rounds * effort), self.births, self.temperature))
        if not self.sweeps:
            return pruning_scores(generations.store, history)
        chains = sampler.start(energy, maps, seed=seed, objects=generations.store.objects())
        chains.run(math.ceil(self.sweeps * effort), Geometric(*self.temperature), tune=True, keep_best=True)
        return pruning_scores(chains.store, history)
