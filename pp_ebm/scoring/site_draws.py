"""Estimates the odds that a site holds an object, given all the objects outside it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.sampling import Chains
from pp_ebm.scoring.site_kernel import ALONE, weigh
from pp_ebm.scoring.sites import Sites


@dataclass(frozen=True)
class SiteDraw:
    """Importance samples of each site's object, in one state of the chains."""

    units: Tensor
    """The samples (S, tries, 2 + marks), in unit coordinates."""
    log_weights: Tensor
    """Their log weights (S, tries). The weights sum to the odds of one object against none."""
    occupant: Tensor
    """The index (S,) of each site's object among the chains' objects, or -1."""
    crowded: Tensor
    """Whether (S,) each site holds several objects."""


class SiteSampler:
    """An importance sampler of each site's odds, which are the Papangelou intensity integrated over the site.

    The odds have two factors. That of the object terms is the same in every state, so it is integrated once, from many
    cheap tries. That of the neighbours varies little within a site, so a few tries in each state suffice.
    """

    def __init__(self, sites: Sites, chains: Chains, sharpness: float, lone_tries: int) -> None:
        """Integrate the object terms. Centres are proposed from the birth map raised to the power `sharpness`."""
        self.sites, self.chains, self.sharpness = sites, chains, sharpness
        self.starts = functional.pad(torch.bincount(sites.site, minlength=len(sites)).cumsum(0), (1, 0)).int()
        self.cdf = functional.pad((sites.birth.double() ** sharpness).cumsum(0), (1, 0))
        self.pixels = sites.pixels.int().contiguous()
        self.means = sites.means(sharpness, chains.store.proposals, chains.store.space)
        """The mean (S, 2 + marks) of each site's proposals, in unit coordinates."""
        _, lone_weights, _ = self._weigh(0, lone_tries, torch.full_like(self.starts[1:], ALONE))
        self.lone_odds = lone_weights.logsumexp(1, keepdim=True) - math.log(lone_tries)
        """The log odds (S, 1) under the object terms alone."""

    def draw(self, number: int, tries: int) -> SiteDraw:
        """Weigh `tries` samples of each site against the chains' current state. `number` picks the random numbers."""
        store, count = self.chains.store, len(self.sites)
        slots = store.slots()
        place = self.sites.containing(store.objects(slots)) + 1
        order = torch.arange(len(slots), device=store.device)
        occupant = slots.new_full((count + 1,), -1).scatter_reduce(0, place, order, "amax")[1:]
        units, lone_weights, pair_energy = self._weigh(number, tries, functional.pad(slots, (0, 1), value=-1)[occupant])
        crowded = torch.bincount(place, minlength=count + 1)[1:] > 1
        return SiteDraw(units, self.lone_odds + lone_weights.log_softmax(1) - pair_energy, occupant, crowded)

    def _weigh(self, number: int, tries: int, occupants: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the samples, their log weights under the object terms, and the energy of their pair terms."""
        store = self.chains.store
        samples = torch.zeros(len(self.sites), tries, store.space.dimension + 3, device=store.device)
        arguments = (self.chains.seed % 2**63, number, self.sharpness, self.starts, self.pixels, self.cdf)
        store.launch(weigh, len(self.sites) * tries, *arguments, occupants.int(), samples)
        log_density, alone, whole = samples[..., -3:].unbind(2)
        return samples[..., :-3], -alone - log_density, whole - alone
