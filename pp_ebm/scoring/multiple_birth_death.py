"""Combines the optimiser of Descombes et al. (2007) with the scores of Mabon et al. (2024)."""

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
    """A method that finds one configuration by multiple birth and death, and scores it by its pruning sequence.

    `rounds`, `births` and `temperature` are those of `Cooling`.
    """

    rounds: int = Cooling.rounds
    births: tuple[float, float] = Cooling.births
    temperature: tuple[float, float] = Cooling.temperature
    sweeps: int = 0
    """Sweeps of annealing from the result, with the sampler's moves.

    They help because culling from the worst object up never trades one object for two.
    """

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
