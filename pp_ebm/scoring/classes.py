"""Each object's class, from the energy that it would have in each one."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.energy.configuration import places_among
from pp_ebm.shapes.classed import with_class


def classify(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> tuple[Configuration, Tensor]:
    """The candidates in their likeliest classes, given the others that are `present` (N,), and those chances.

    The data terms choose first, so that the priors meet neighbours that have a class.
    """
    itself = places_among(present)
    for judge in (energy.data_part(), energy):
        chance, index = class_logits(judge, maps, candidates, candidates.select(present), itself).softmax(1).max(1)
        candidates = Configuration(with_class(candidates.rows[:, :-1], index), candidates.item, candidates.batch)
    return candidates, chance


def class_logits(energy: Energy, maps: Maps, added: Configuration, objects: Configuration, without: Tensor) -> Tensor:
    """The log Papangelou intensity (N, classes) of each added object in each class; see `Energy.insertion`."""
    count = energy.space.class_count
    rows = torch.cat([with_class(added.rows[:, :-1], index) for index in range(count)])
    every = Configuration(rows, added.item.repeat(count), added.batch)
    shares = energy.insertion(every, objects, maps, without.repeat(count)).view(count, len(added), len(energy.terms))
    return (shares[:1] - shares).sum(2).T  # term by term, so that a hard core's size costs no precision
