"""Stores batches of configurations (sets of objects), and finds the pairs of objects that are close together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Configuration:
    """A batch of configurations (sets of objects), stored in one flat list so that no set has a size limit.

    Example:
        >>> objects = Configuration.of([torch.zeros(2, 3), torch.zeros(0, 3), torch.ones(1, 3)])
        >>> len(objects), objects.batch, objects.counts()
        (3, 3, tensor([2, 0, 1]))
    """

    rows: Tensor
    """The objects (N, 2 + marks): x, y, then the marks."""
    item: Tensor
    """The index (N,) of the set that each object belongs to."""
    batch: int
    """The number of sets, including the empty ones."""

    @classmethod
    def of(cls, sets: Sequence[Tensor]) -> Self:
        """Build a batch from separate sets of objects.

        Args:
            sets: The rows (n, 2 + marks) of each set. There must be at least one set, which may be empty.

        Returns:
            The batch, with the sets in the order given.
        """
        rows = torch.cat(list(sets))
        sizes = torch.tensor([len(objects) for objects in sets], device=rows.device)
        return cls(rows, torch.repeat_interleave(sizes), len(sets))

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, index: Tensor) -> Self:
        """Return the objects picked by a mask or by indices, each still in its own set."""
        return type(self)(self.rows[index], self.item[index], self.batch)

    def to(self, device: torch.device | str) -> Self:
        """Return the batch on another device."""
        return type(self)(self.rows.to(device), self.item.to(device), self.batch)

    def counts(self) -> Tensor:
        """Return the number (batch,) of objects in each set."""
        return torch.bincount(self.item, minlength=self.batch)

    def indices(self) -> tuple[Tensor, ...]:
        """Return, for each set, the indices of its objects in `rows`."""
        return self.item.argsort(stable=True).split(self.counts().tolist())

    def sets(self) -> list[Tensor]:
        """Return the rows of each set as a separate tensor."""
        return [self.rows[index] for index in self.indices()]

    def total(self, values: Tensor) -> Tensor:
        """Sum values (N, ...) over each set."""
        return values.new_zeros(self.batch, *values.shape[1:]).index_add(0, self.item, values)


def close_pairs(first: Configuration, second: Configuration, reach: float) -> tuple[Tensor, Tensor]:
    """Return the indices into `first` and `second` of all pairs of the same set that are closer than `reach`.

    Distances are between centres. The search is by brute force within horizontal strips.
    """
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
