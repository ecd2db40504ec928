"""Augmented training patches for the network."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from pp_ebm.data.augmentation import crop, random_transform, recolour
from pp_ebm.data.training_image import TrainingImage
from pp_ebm.network.targets import build_targets
from pp_ebm.shapes import ObjectSpace

NEAR_OBJECT = 0.7
NEAR_ALARM = 0.25
MARGIN = 16


class Patches(Dataset):
    """Patch `index` depends only on the seed and the index, so a resumed run sees the same data."""

    def __init__(
        self,
        images: Sequence[TrainingImage],
        space: ObjectSpace,
        size: int,
        noise: float,
        seed: int,
        alarms: Sequence[Tensor] = (),
    ) -> None:
        """`alarms` has each scene's false alarms (N, 3) as x, y and score; a quarter of the patches then show one."""
        self.images, self.space, self.size, self.seed = images, space, size, seed
        self.noise, self.upright = noise, _upright(images, space)
        # Roots keep a few crowded or large scenes from filling every batch.
        by_count = np.array([int((~image.difficult).sum()) for image in images]) ** 0.6
        by_area = np.array([image.pixels[0].numel() for image in images]) ** 0.5
        self.by_count, self.by_area = by_count / by_count.sum(), by_area / by_area.sum()
        self.alarms = [each.double().numpy() for each in alarms]
        self.by_alarms = np.array([each[:, 2].sum() for each in self.alarms]) ** 0.7

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        random = np.random.default_rng([self.seed, index])
        image, centre = self._pick(random)
        transform = random_transform(centre, self.size, random, self.upright)
        rows = self.space.shape.transform(image.rows, transform)
        near = ((rows[:, :2] - self.size / 2).abs() < self.size / 2 + MARGIN).all(1)
        targets = build_targets(rows[near], image.difficult[near], self.space, self.size)
        return {"pixels": recolour(crop(image.pixels, transform, self.size), self.noise, random), **targets}

    def _pick(self, random: np.random.Generator) -> tuple[TrainingImage, np.ndarray]:
        if self.by_alarms.any() and random.random() < NEAR_ALARM:
            which = random.choice(len(self.images), p=self.by_alarms / self.by_alarms.sum())
            alarms = self.alarms[which]
            centre = random.choice(alarms[:, :2], p=alarms[:, 2] / alarms[:, 2].sum())
            return self.images[which], centre + random.uniform(-0.3, 0.3, 2) * self.size
        if random.random() < NEAR_OBJECT:
            image = self.images[random.choice(len(self.images), p=self.by_count)]
            centre = random.choice(image.rows[~image.difficult, :2].numpy())
            return image, centre + random.uniform(-0.4, 0.4, 2) * self.size
        image = self.images[random.choice(len(self.images), p=self.by_area)]
        extent = torch.tensor(image.pixels.shape[:0:-1]).numpy()
        inset = np.minimum(self.size / 3, extent / 2)
        centre = random.uniform(inset, extent - inset)
        if not image.pixels[:, int(centre[1]), int(centre[0])].any():  # missing ground teaches little
            return self._pick(random)
        return image, centre


def _upright(images: Sequence[TrainingImage], space: ObjectSpace) -> bool:
    """Whether the shape has an angle, and the labels are boxes along the image's axes."""
    objects = space.shape.from_rows(torch.cat([image.rows for image in images]))
    return "angle" in space.marks and bool(((2 * objects.axes[2]).sin().abs() < 1e-3).all())
