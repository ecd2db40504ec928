"""Cuts an image into tiles that each own a core and see a halo around it."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

ALIGNMENT = 32
"""Windows begin on its multiples, so the network's strides fall on the same pixels in all of them."""
FEW = 3
"""A side of so few tiles is cut evenly. Longer ones get full tiles, so that memory is the same for any scene."""

Box = tuple[int, int, int, int]
"""Left, top, right, bottom."""


@dataclass(frozen=True)
class Tile:
    number: int
    """Its place in reading order, which also picks its random numbers."""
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
    """Tiles in reading order, whose cores are at most `side` long."""
    halo, spans = _aligned(halo), itertools.product(_spans(height, side), _spans(width, side))
    return [
        Tile(
            number,
            (left, top, right, bottom),
            (max(left - halo, 0), max(top - halo, 0), min(right + halo, width), min(bottom + halo, height)),
        )
        for number, ((top, bottom), (left, right)) in enumerate(spans)
    ]


def _spans(length: int, side: int) -> list[tuple[int, int]]:
    count = math.ceil(length / side)
    step = _aligned(length / count if count <= FEW else side)
    return list(itertools.pairwise([*range(0, length, step), length]))


def _aligned(length: float) -> int:
    return ALIGNMENT * math.ceil(length / ALIGNMENT)
