"""Divides a window into buckets, and groups them into cells of colours that can be updated in parallel."""

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

LEAST_BIRTH = 1e-7
"""The least birth mass per pixel. An object where no birth could be proposed could never die."""
COLOURS = [
    (dx + 2 * i, dy + 2 * j)
    for dx, dy in ((1, 1), (0, 0), (1, 0), (0, 1))
    for i, j in itertools.product((0, 1), (0, 1))
]
"""The offset of each colour's first cell, in buckets. Four consecutive colours tile the window, and make one sweep.

Cells of one colour are two buckets apart, so no object is in reach of two of them. The four tilings are shifted against
each other, so every border lies inside a cell of some tiling, and objects cross it there.
"""


@dataclass(frozen=True)
class Grid:
    """A grid of square buckets over a window, with a border of empty ones."""

    width: int
    height: int
    bucket_size: int

    @property
    def columns(self) -> int:
        return -(-self.width // self.bucket_size) + 2

    @property
    def rows(self) -> int:
        return -(-self.height // self.bucket_size) + 2

    def bucket(self, item: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """Return the flat index of the bucket that holds each position of an item of the batch."""
        return (item * self.rows + y.long() // self.bucket_size + 1) * self.columns + x.long() // self.bucket_size + 1

    def birth_cdf(self, birth: Tensor) -> Tensor:
        """Return the cumulative sum of birth maps (B, H, W), taken bucket by bucket and starting at 0."""
        size = self.bucket_size
        border = (size, (self.columns - 1) * size - self.width, size, (self.rows - 1) * size - self.height)
        padded = functional.pad(birth.clamp(min=LEAST_BIRTH), border)
        cdf = torch.zeros(padded.numel() + 1, dtype=torch.float64, device=birth.device)
        by_bucket = padded.view(-1, self.rows, size, self.columns, size).transpose(2, 3)
        cdf[1:].view(by_bucket.shape).copy_(by_bucket)
        return cdf.cumsum_(0)

    def bucket_mass(self, cdf: Tensor) -> Tensor:
        """Return the birth mass (B, rows, columns) of each bucket, from the result of `birth_cdf`."""
        return cdf[:: self.bucket_size**2].diff().view(-1, self.rows, self.columns).float()

    def cells(self, mass: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Return, for each colour, its cells' top-left buckets and birth masses, given each item's bucket masses."""
        number = torch.arange(mass.numel(), dtype=torch.int32, device=mass.device).view_as(mass)[:, :-1, :-1]
        total = mass[:, :-1, :-1] + mass[:, :-1, 1:] + mass[:, 1:, :-1] + mass[:, 1:, 1:]
        return [(number[:, y::4, x::4].flatten(), total[:, y::4, x::4].flatten()) for x, y in COLOURS]
