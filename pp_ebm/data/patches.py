"""Augmented training patches for the network."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from pp_ebm.data.augmentation import crop, random_view, recolour
from pp_ebm.data.scene import Scene
from pp_ebm.network.targets import build_targets
from pp_ebm.shapes import ObjectSpace

NEAR_OBJECT = 0.7
MARGIN = 16


class Patches(Dataset):
    """Patch `index` depends only on the seed and the index, so a resumed run sees the same data."""

    def __init__(self, scenes: Sequence[Scene], space: ObjectSpace, size: int, seed: int) -> None:
        self.scenes, self.space, self.size, self.seed = scenes, space, size, seed
        # Roots keep a few crowded or large scenes from filling every batch.
        by_count = np.array([int((~scene.difficult).sum()) for scene in scenes]) ** 0.6
        by_area = np.array([scene.pixels[0].numel() for scene in scenes]) ** 0.5
        self.by_count, self.by_area = by_count / by_count.sum(), by_area / by_area.sum()

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        random = np.random.default_rng([self.seed, index])
        scene, centre = self._pick(random)
        view = random_view(centre, self.size, random)
        rows = self.space.shape.transform(scene.rows, view)
        near = ((rows[:, :2] - self.size / 2).abs() < self.size / 2 + MARGIN).all(1)
        targets = build_targets(rows[near], scene.difficult[near], self.space, self.size)
        return {"pixels": recolour(crop(scene.pixels, view, self.size), random), **targets}

    def _pick(self, random: np.random.Generator) -> tuple[Scene, np.ndarray]:
        if random.random() < NEAR_OBJECT:
            scene = self.scenes[random.choice(len(self.scenes), p=self.by_count)]
            centre = random.choice(scene.rows[~scene.difficult, :2].numpy())
            return scene, centre + random.uniform(-0.4, 0.4, 2) * self.size
        scene = self.scenes[random.choice(len(self.scenes), p=self.by_area)]
        extent = torch.tensor(scene.pixels.shape[:0:-1]).numpy()
        inset = np.minimum(self.size / 3, extent / 2)
        centre = random.uniform(inset, extent - inset)
        if not scene.pixels[:, int(centre[1]), int(centre[0])].any():  # missing ground teaches little
            return self._pick(random)
        return scene, centre
