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

    def __init__(self, sites: Sites, chains: Chains, sharpness: float, tries: int) -> None:
        """Centres are proposed from the birth map to the power `sharpness`."""
        self.sites, self.chains, self.sharpness, self.tries = sites, chains, sharpness, tries
        self.means = sites.means(sharpness, chains.store.proposals, chains.store.space)
        """(S, 2 + marks): the mean of each site's proposals, in unit coordinates."""
        self.starts = functional.pad(torch.bincount(sites.site, minlength=len(sites)).cumsum(0), (1, 0)).int()
        self.cdf = functional.pad((sites.birth.double() ** sharpness).cumsum(0), (1, 0))
        self.pixels = sites.pixels.int().contiguous()

    def draw(self, number: int) -> SiteDraw:
        store, count = self.chains.store, len(self.sites)
        slots = store.slots()
        place = self.sites.containing(store.objects(slots)) + 1
        order = torch.arange(len(slots), device=store.device)
        occupant = slots.new_full((count + 1,), -1).scatter_reduce(0, place, order, "amax")[1:]
        occupant_slots = functional.pad(slots, (0, 1), value=-1)[occupant].int()
        samples = torch.empty(count, self.tries, store.space.dimension + 2, device=store.device)
        arguments = (self.chains.seed % 2**63, number, self.sharpness, self.starts, self.pixels, self.cdf)
        store.launch(weigh, count * self.tries, *arguments, occupant_slots, samples)
        crowded = torch.bincount(place, minlength=count + 1)[1:] > 1
        return SiteDraw(samples[..., :-2], samples[..., -2], samples[..., -1], occupant, crowded)
