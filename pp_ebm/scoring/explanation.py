"""Splits each object's log Papangelou intensity into the terms' contributions (Mabon et al. (2024), section 3.4)."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.energy.configuration import places_among


def explain(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> dict[str, Tensor]:
    """Return named columns (N,) of contributions for each candidate, given the others that are `present` (N,).

    `log_intensity` is `data` plus `prior`, which sum the columns `data_<term>` and `prior_<term>`.
    """
    itself = places_among(present)
    contributions = 0.0 - energy.insertion(candidates, candidates.select(present), maps, itself).double()
    # Rounding before summing makes the columns add up in result files too, where numbers are rounded.
    contributions = contributions.round(decimals=4)
    is_data = torch.tensor([term.data for term in energy.terms.values()], device=contributions.device)
    data, prior = contributions[:, is_data].sum(1), contributions[:, ~is_data].sum(1)
    names = [f"{'data' if term.data else 'prior'}_{name}" for name, term in energy.terms.items()]
    each = dict(zip(names, contributions.unbind(1), strict=True))
    return {"log_intensity": data + prior, "data": data, "prior": prior} | dict(sorted(each.items()))
