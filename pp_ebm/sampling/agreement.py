"""Checks the kernels against the torch model."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.sampling.sampler import Sampler


class Disagreement(NamedTuple):
    """Errors (N,) for each object, relative to 1 plus the size of the true value."""

    energy: Tensor
    gradient: Tensor


def disagreement(energy: Energy, maps: Maps, objects: Configuration, added: Configuration) -> Disagreement:
    """Compare the change in energy, and its gradient, when each added object joins the others.

    Every second one takes the place of an object of its set, as in a local move.
    """
    store = Sampler().start(energy, maps, objects.batch // len(maps.birth)).store
    slots = store.load(objects)
    number = torch.arange(len(added), device=slots.device)
    counts = objects.counts()
    place = (counts.cumsum(0) - counts)[added.item] + number % counts[added.item].clamp(min=1)
    order = functional.pad(objects.item.argsort(stable=True), (0, 1))
    without = torch.where((number % 2 == 0) & (counts[added.item] > 0), order[place], -1)
    changes, gradients = store.insertion(added, torch.cat([slots, slots.new_full((1,), -1)])[without])

    units = energy.space.to_unit(added.rows).detach().requires_grad_()
    moved = Configuration(energy.space.from_unit(units), added.item, added.batch)
    expected = energy.insertion(moved, store.objects(slots), maps, without).sum(1)
    (slopes,) = torch.autograd.grad(expected.sum() + 0 * units.sum(), units)
    return Disagreement(
        (changes - expected.detach()).abs() / (1 + expected.detach().abs()),
        (gradients - slopes).norm(dim=1) / (1 + slopes.norm(dim=1)),
    )
