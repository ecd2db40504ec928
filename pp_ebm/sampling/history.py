"""What a run of the sampler records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

COLUMNS = ("temperature", "energy", "count", "tried", "accepted")


@dataclass(frozen=True)
class History:
    """One row a sweep and one column a chain, on the sampler's device."""

    moves: tuple[str, ...]
    temperature: Tensor
    energy: Tensor
    count: Tensor
    tried: Tensor
    """(sweeps, chains, moves)."""
    accepted: Tensor
    """(sweeps, chains, moves)."""

    @classmethod
    def blank(cls, moves: Sequence[str], sweeps: int, chains: int, device: torch.device) -> Self:
        def zeros(dtype: torch.dtype, *more: int) -> Tensor:
            return torch.zeros(sweeps, chains, *more, dtype=dtype, device=device)

        tallies = (zeros(torch.int64, len(moves)) for _ in range(2))
        return cls(tuple(moves), zeros(torch.float32), zeros(torch.float64), zeros(torch.int64), *tallies)

    @classmethod
    def join(cls, parts: Sequence[Self], axis: int = 0) -> Self:
        """One run after another, or side by side on axis 1."""
        return cls(parts[0].moves, *(torch.cat([getattr(part, name) for part in parts], axis) for name in COLUMNS))

    def first_chains(self, count: int) -> Self:
        return type(self)(self.moves, *(getattr(self, name)[:, :count] for name in COLUMNS))

    def acceptance(self) -> dict[str, float]:
        """Each move's share of accepted tries, over the whole run."""
        rates = self.accepted.sum((0, 1)) / self.tried.sum((0, 1)).clamp(min=1)
        return dict(zip(self.moves, rates.tolist(), strict=True))
