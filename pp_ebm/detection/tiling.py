"""Cuts an image into tiles that each own a core and see a halo around it."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

ALIGNMENT = 32
"""Windows begin on its multiples, so the network's strides fall on the same pixels in all of them."""
SEAM = 3.0
"""Two tiles place an object a little differently, so both keep those this close to their border."""

Box = tuple[int, int, int, int]
"""Left, top, right, bottom."""


@dataclass(frozen=True)
class Tile:
    core: Box
    window: Box

    def depth(self, centres: Tensor) -> Tensor:
        """How far inside the core each centre (N, 2) lies; the image's own edges do not count."""
        sides = [
            side if side != outer else math.inf * sign
            for side, outer, sign in zip(self.core, self.window, (-1, -1, 1, 1), strict=True)
        ]
        low, high = centres.new_tensor(sides).view(2, 2)
        return torch.minimum(centres - low, high - centres).amin(1)


def cut(width: int, height: int, side: int, halo: float) -> list[Tile]:
    """Tiles of about equal size, whose cores are at most `side` long."""
    halo = _aligned(halo)
    return [
        Tile(
            (left, top, right, bottom),
            (max(left - halo, 0), max(top - halo, 0), min(right + halo, width), min(bottom + halo, height)),
        )
        for top, bottom in _spans(height, side)
        for left, right in _spans(width, side)
    ]


def _spans(length: int, side: int) -> list[tuple[int, int]]:
    step = _aligned(length / math.ceil(length / side))
    return list(itertools.pairwise([*range(0, length, step), length]))


def _aligned(length: float) -> int:
    return ALIGNMENT * math.ceil(length / ALIGNMENT)
