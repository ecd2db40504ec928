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
NEAR_ALARM = 0.25
MARGIN = 16


class Patches(Dataset):
    """Patch `index` depends only on the seed and the index, so a resumed run sees the same data."""

    def __init__(
        self,
        scenes: Sequence[Scene],
        space: ObjectSpace,
        size: int,
        noise: float,
        seed: int,
        alarms: Sequence[Tensor] = (),
    ) -> None:
        """`alarms` has each scene's false alarms (N, 3) as x, y and score; a quarter of the patches then show one."""
        self.scenes, self.space, self.size, self.seed = scenes, space, size, seed
        self.noise, self.upright = noise, _upright(scenes, space)
        # Roots keep a few crowded or large scenes from filling every batch.
        by_count = np.array([int((~scene.difficult).sum()) for scene in scenes]) ** 0.6
        by_area = np.array([scene.pixels[0].numel() for scene in scenes]) ** 0.5
        self.by_count, self.by_area = by_count / by_count.sum(), by_area / by_area.sum()
        self.alarms = [each.double().numpy() for each in alarms]
        self.by_alarms = np.array([each[:, 2].sum() for each in self.alarms]) ** 0.7

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        random = np.random.default_rng([self.seed, index])
        scene, centre = self._pick(random)
        view = random_view(centre, self.size, random, self.upright)
        rows = self.space.shape.transform(scene.rows, view)
        near = ((rows[:, :2] - self.size / 2).abs() < self.size / 2 + MARGIN).all(1)
        targets = build_targets(rows[near], scene.difficult[near], self.space, self.size)
        return {"pixels": recolour(crop(scene.pixels, view, self.size), self.noise, random), **targets}

    def _pick(self, random: np.random.Generator) -> tuple[Scene, np.ndarray]:
        if self.by_alarms.any() and random.random() < NEAR_ALARM:
            which = random.choice(len(self.scenes), p=self.by_alarms / self.by_alarms.sum())
            alarms = self.alarms[which]
            centre = random.choice(alarms[:, :2], p=alarms[:, 2] / alarms[:, 2].sum())
            return self.scenes[which], centre + random.uniform(-0.3, 0.3, 2) * self.size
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


def _upright(scenes: Sequence[Scene], space: ObjectSpace) -> bool:
    """Whether the shape has an angle, and the labels are boxes along the image's axes."""
    objects = space.shape.from_rows(torch.cat([scene.rows for scene in scenes]))
    return "angle" in space.marks and bool(((2 * objects.axes[2]).sin().abs() < 1e-3).all())
