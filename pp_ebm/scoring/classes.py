"""Assigns each object a class, from the energy that it would have in each class."""

import functools

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.scoring.context import Context
from pp_ebm.shapes.classed import with_class


def classify(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> tuple[Configuration, Tensor]:
    """Return the candidates in their likeliest classes, and the probabilities (N,) of those classes.

    Each is judged given the other candidates that are `present` (N,). The data terms choose first, so that the priors
    see neighbours that already have a class.
    """
    count = energy.space.class_count
    for data_only in (any(term.data for term in energy.terms.values()), False):
        context = Context(energy, maps, candidates, present)
        changes = torch.stack([context.changes(with_class(candidates.rows[:, :-1], k)) for k in range(count)], 1)
        rises = (changes[:, :1] - changes).unbind(2)  # term by term, so that a hard core costs no precision
        counted = (rise for rise, term in zip(rises, energy.terms.values(), strict=True) if term.data or not data_only)
        chance, index = functools.reduce(torch.add, counted).softmax(1).max(1)
        candidates = Configuration(with_class(candidates.rows[:, :-1], index), candidates.item, candidates.batch)
    return candidates, chance


def class_logits(energy: Energy, maps: Maps, added: Configuration, objects: Configuration, without: Tensor) -> Tensor:
    """Return the log Papangelou intensity (N, classes) of each added object in each class, relative to class 0.

    `without` is as in `Energy.insertion`. This is the torch model, which training differentiates.
    """
    count = energy.space.class_count
    rows = torch.cat([with_class(added.rows[:, :-1], index) for index in range(count)])
    every = Configuration(rows, added.item.repeat(count), added.batch)
    changes = energy.insertion(every, objects, maps, without.repeat(count)).view(count, len(added), len(energy.terms))
    return (changes[:1] - changes).sum(2).T  # term by term, so that a hard core's huge energy costs no precision
