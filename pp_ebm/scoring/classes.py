"""Assigns each object a class, from the energy that it would have in each class."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.energy.configuration import places_among
from pp_ebm.shapes.classed import with_class


def classify(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> tuple[Configuration, Tensor]:
    """Return the candidates in their likeliest classes, and the probabilities (N,) of those classes.

    Each is judged given the other candidates that are `present` (N,). The data terms choose first, so that the priors
    see neighbours that already have a class.
    """
    itself = places_among(present)
    for judge in (energy.data_part(), energy):
        chance, index = class_logits(judge, maps, candidates, candidates.select(present), itself).softmax(1).max(1)
        candidates = Configuration(with_class(candidates.rows[:, :-1], index), candidates.item, candidates.batch)
    return candidates, chance


def class_logits(energy: Energy, maps: Maps, added: Configuration, objects: Configuration, without: Tensor) -> Tensor:
    """Return the log Papangelou intensity (N, classes) of each added object in each class, relative to class 0.

    `without` is as in `Energy.insertion`.
    """
    count = energy.space.class_count
    rows = torch.cat([with_class(added.rows[:, :-1], index) for index in range(count)])
    every = Configuration(rows, added.item.repeat(count), added.batch)
    changes = energy.insertion(every, objects, maps, without.repeat(count)).view(count, len(added), len(energy.terms))
    return (changes[:1] - changes).sum(2).T  # term by term, so that a hard core's huge energy costs no precision
