"""Sets of objects, several to a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Configuration:
    """A batch of object sets in one flat list, so that no set has a size limit."""

    rows: Tensor
    """(N, 2 + marks): x, y, then the marks."""
    item: Tensor
    """(N,): the set that each object belongs to."""
    batch: int

    @classmethod
    def of(cls, sets: Sequence[Tensor]) -> Self:
        rows = torch.cat(list(sets))
        sizes = torch.tensor([len(objects) for objects in sets], device=rows.device)
        return cls(rows, torch.repeat_interleave(sizes), len(sets))

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, index: Tensor) -> Self:
        return type(self)(self.rows[index], self.item[index], self.batch)

    def to(self, device: torch.device | str) -> Self:
        return type(self)(self.rows.to(device), self.item.to(device), self.batch)

    def counts(self) -> Tensor:
        return torch.bincount(self.item, minlength=self.batch)

    def indices(self) -> tuple[Tensor, ...]:
        """Each set's places in the flat list."""
        return self.item.argsort(stable=True).split(self.counts().tolist())

    def sets(self) -> list[Tensor]:
        return [self.rows[index] for index in self.indices()]

    def total(self, values: Tensor) -> Tensor:
        """Sum values (N, ...) over each set."""
        return values.new_zeros(self.batch, *values.shape[1:]).index_add(0, self.item, values)


def places_among(chosen: Tensor) -> Tensor:
    """Each object's row in `select(chosen)`, or -1: what `Energy.insertion` leaves out, so that none meets itself."""
    return torch.where(chosen, chosen.cumsum(0) - 1, -1)


def close_pairs(first: Configuration, second: Configuration, reach: float) -> tuple[Tensor, Tensor]:
    """Indices of all pairs of one set whose centres are closer than `reach`, by brute force in level bands."""
    found = [first.item.new_zeros(2, 0)]
    for these, those in zip(first.indices(), second.indices(), strict=True):
        if len(these) == 0 or len(those) == 0 or reach == 0:
            continue
        levels = second.rows.detach()[those, 1]
        for chunk in these[first.rows[these, 1].argsort(stable=True)].split(256):
            x, y = first.rows.detach()[chunk, :2, None].unbind(1)
            band = those[(levels >= y[0] - reach) & (levels <= y[-1] + reach)]
            others = second.rows.detach()[band]
            i, j = torch.nonzero((x - others[:, 0]) ** 2 + (y - others[:, 1]) ** 2 < reach**2, as_tuple=True)
            found.append(torch.stack([chunk[i], band[j]]))
    i, j = torch.cat(found, 1)
    return i, j
