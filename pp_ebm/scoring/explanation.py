"""Why an object was found: each term's share of its log Papangelou intensity (2024, section 3.4)."""

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.energy.configuration import places_among


def explain(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> dict[str, Tensor]:
    """Columns (N,) for each candidate, given the other candidates that are `present` (N,).

    `log_intensity` is `data` plus `prior`, which sum the columns `data_<term>` and `prior_<term>`.
    """
    itself = places_among(present)
    shares = 0.0 - energy.insertion(candidates, candidates.select(present), maps, itself).double()
    # On a decimal grid, the sums hold in result files too, where numbers are rounded.
    shares = shares.round(decimals=4)
    is_data = torch.tensor([term.data for term in energy.terms.values()], device=shares.device)
    data, prior = shares[:, is_data].sum(1), shares[:, ~is_data].sum(1)
    names = [f"{'data' if term.data else 'prior'}_{name}" for name, term in energy.terms.items()]
    each = dict(zip(names, shares.unbind(1), strict=True))
    return {"log_intensity": data + prior, "data": data, "prior": prior} | dict(sorted(each.items()))
