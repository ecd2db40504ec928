"""The odds that a site holds an object, given all the objects outside it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.sampling import Chains
from pp_ebm.scoring.site_kernel import weigh
from pp_ebm.scoring.sites import Sites


@dataclass(frozen=True)
class SiteDraw:
    """Importance samples of each site's object, in one state of the chains."""

    units: Tensor
    """(S, tries, 2 + marks), in unit coordinates."""
    log_density: Tensor
    """(S, tries): of the proposal."""
    insertion: Tensor
    """(S, tries): the energy that each would add."""
    occupant: Tensor
    """(S,): the index of the site's object among the chains' objects, or -1."""
    crowded: Tensor
    """(S,): whether the site holds several."""

    @property
    def log_weights(self) -> Tensor:
        """(S, tries). Their exponentials sum to the odds of one object against none."""
        return -self.insertion - self.log_density - math.log(self.units.shape[1])


class SiteSampler:
    """With the occupant among the tries, odds / (1 + odds) has the site's posterior frequency as its exact mean."""

    def __init__(self, sites: Sites, tries: int) -> None:
        self.sites, self.tries = sites, tries
        self.starts = functional.pad(torch.bincount(sites.site, minlength=len(sites)).cumsum(0), (1, 0)).int()
        self.cdf = functional.pad(sites.birth.double().cumsum(0), (1, 0))
        self.pixels = sites.pixels.int().contiguous()

    def draw(self, chains: Chains, number: int) -> SiteDraw:
        store, count = chains.store, len(self.sites)
        slots = store.slots()
        place = self.sites.containing(store.objects(slots)) + 1
        order = torch.arange(len(slots), device=store.device)
        occupant = slots.new_full((count + 1,), -1).scatter_reduce(0, place, order, "amax")[1:]
        occupant_slots = functional.pad(slots, (0, 1), value=-1)[occupant].int()
        samples = torch.empty(count, self.tries, store.space.dimension + 2, device=store.device)
        arguments = (chains.seed % 2**63, number, self.starts, self.pixels, self.cdf, occupant_slots, samples)
        store.launch(weigh, count * self.tries, *arguments)
        crowded = torch.bincount(place, minlength=count + 1)[1:] > 1
        return SiteDraw(samples[..., :-2], samples[..., -2], samples[..., -1], occupant, crowded)
