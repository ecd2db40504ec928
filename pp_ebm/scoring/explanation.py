"""Splits each object's log Papangelou intensity into the terms' contributions (Mabon et al. (2024), section 3.4)."""

import numpy as np

from pp_ebm.energy import Energy


def explain(energy: Energy, changes: np.ndarray) -> dict[str, np.ndarray]:
    """Return named columns (N,) of contributions, given the change in each term (N, terms) that each object brings.

    `log_intensity` is `data` plus `prior`, which sum the columns `data_<term>` and `prior_<term>`.
    """
    # Rounding before summing makes the columns add up in result files too, where numbers are rounded.
    contributions = (0.0 - changes.astype(float)).round(4)
    names = [f"{'data' if term.data else 'prior'}_{name}" for name, term in energy.terms.items()]
    each = dict(zip(names, contributions.T, strict=True))
    data, prior = (
        sum((column for name, column in each.items() if name.startswith(group)), np.zeros(len(changes)))
        for group in ("data", "prior")
    )
    return {"log_intensity": data + prior, "data": data, "prior": prior} | dict(sorted(each.items()))
