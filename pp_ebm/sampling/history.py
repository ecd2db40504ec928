"""Defines the record of a run of the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

COLUMNS = ("temperature", "energy", "count", "tried", "accepted")


@dataclass(frozen=True)
class History:
    """The record of a run, as tensors on the sampler's device with one row per sweep and one column per chain."""

    moves: tuple[str, ...]
    """The names of the moves, in the order of the last axis of `tried` and `accepted`."""
    temperature: Tensor
    """The temperature (sweeps, chains) of each sweep."""
    energy: Tensor
    """The energy (sweeps, chains) after each sweep."""
    count: Tensor
    """The number of objects (sweeps, chains) after each sweep."""
    tried: Tensor
    """The number of proposals (sweeps, chains, moves)."""
    accepted: Tensor
    """The number of accepted proposals (sweeps, chains, moves)."""

    @classmethod
    def blank(cls, moves: Sequence[str], sweeps: int, chains: int, device: torch.device) -> Self:
        """Return a history of zeros, for a run to fill."""

        def zeros(dtype: torch.dtype, *more: int) -> Tensor:
            return torch.zeros(sweeps, chains, *more, dtype=dtype, device=device)

        tallies = (zeros(torch.int64, len(moves)) for _ in range(2))
        return cls(tuple(moves), zeros(torch.float32), zeros(torch.float64), zeros(torch.int64), *tallies)

    @classmethod
    def join(cls, parts: Sequence[Self], axis: int = 0) -> Self:
        """Concatenate the histories of runs that have the same moves.

        Args:
            parts: The histories.
            axis: 0 puts one run after another, and 1 puts their chains side by side.

        Returns:
            The joined history.

        Example:
            >>> run = History.blank(["birth_death"], sweeps=5, chains=2, device=torch.device("cpu"))
            >>> History.join([run, run]).energy.shape
            torch.Size([10, 2])
        """
        return cls(parts[0].moves, *(torch.cat([getattr(part, name) for part in parts], axis) for name in COLUMNS))

    def first_chains(self, count: int) -> Self:
        return type(self)(self.moves, *(getattr(self, name)[:, :count] for name in COLUMNS))

    def acceptance(self) -> dict[str, float]:
        """Return each move's acceptance rate over all sweeps and chains.

        Returns:
            The share of accepted proposals by the move's name. It is 0 for a move that was never tried.
        """
        rates = self.accepted.sum((0, 1)) / self.tried.sum((0, 1)).clamp(min=1)
        return dict(zip(self.moves, rates.tolist(), strict=True))
