"""A labelled image held in memory, and the split that keeps scenes apart."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pp_ebm.io.labels import Labels
from pp_ebm.shapes import Shape


@dataclass(frozen=True)
class Scene:
    name: str
    pixels: Tensor
    """uint8 (bands, H, W); missing ground is black."""
    rows: Tensor
    """The objects (N, 2 + marks)."""
    difficult: Tensor
    """bool (N,): counts neither as an object nor as background."""
    geometries: np.ndarray
    """The labels as they were drawn (N,), which evaluation matches against."""

    @classmethod
    def of(cls, name: str, pixels: Tensor, labels: Labels, shape: type[Shape]) -> Self:
        rows = shape.fit(labels.geometries)
        return cls(name, pixels, rows, torch.from_numpy(labels.difficult), labels.geometries)

    @property
    def labels(self) -> Labels:
        return Labels(self.geometries, np.full(len(self.rows), ""), self.difficult.numpy())

    @property
    def source(self) -> str:
        """The name without a tile's trailing offsets: tiles of one photograph share it."""
        return re.sub(r"(_+\d+){2}$", "", self.name)


def split_scenes(scenes: Sequence[Scene], one_in: int) -> tuple[list[Scene], list[Scene]]:
    """Scenes to train on, and the tiles of one source in `one_in`, which are held out."""
    sources = sorted({scene.source for scene in scenes}, key=lambda name: zlib.crc32(name.encode()))
    held = set(sources[::one_in])
    return [s for s in scenes if s.source not in held], [s for s in scenes if s.source in held]
