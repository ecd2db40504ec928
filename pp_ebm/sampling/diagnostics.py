"""Whether chains agree, and how many independent draws they are worth (Vehtari et al. 2021, without ranks)."""

import math

import torch
from torch import Tensor

from pp_ebm.sampling.history import History

FEWEST_DRAWS = 4


def r_hat(draws: Tensor) -> float:
    """The split R-hat of draws (sweeps, chains): near 1 once the chains have mixed. NaN if nothing varies."""
    if len(draws) < FEWEST_DRAWS:
        return math.nan
    within, pooled = _variances(_halves(draws))
    return float((pooled / within).sqrt())


def effective_sample_size(draws: Tensor) -> float:
    """Over all chains of draws (sweeps, chains), by Geyer's initial monotone sequence."""
    if len(draws) < FEWEST_DRAWS:
        return math.nan
    halves = _halves(draws)
    length, (within, pooled) = len(halves), _variances(halves)
    spectrum = torch.fft.rfft(halves - halves.mean(0), 2 * length, dim=0).abs().square()
    covariance = torch.fft.irfft(spectrum, dim=0)[:length].mean(1) / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].view(-1, 2).sum(1).cummin(0).values.clamp(min=0)
    time = (2 * pairs.sum() - 1).clamp(min=1 / math.log10(halves.numel()))
    return float(halves.numel() / time) if pooled > 0 else math.nan


def summarise(history: History) -> dict[str, float]:
    """R-hat and effective sample size over the second half of a run, and each move's acceptance over all of it."""
    summary: dict[str, float] = {}
    for name in ("count", "energy"):
        draws = getattr(history, name)[len(history.count) // 2 :]
        summary |= {f"{name}_r_hat": r_hat(draws), f"{name}_ess": effective_sample_size(draws)}
    return summary | {f"{move}_acceptance": rate for move, rate in history.acceptance().items()}


def _halves(draws: Tensor) -> Tensor:
    half = len(draws) // 2
    return torch.cat([draws[:half], draws[-half:]], 1).double()


def _variances(chains: Tensor) -> tuple[Tensor, Tensor]:
    within = chains.var(0).mean()
    return within, within * (len(chains) - 1) / len(chains) + chains.mean(0).var()
