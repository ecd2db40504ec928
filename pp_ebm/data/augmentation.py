"""Random changes of geometry and colour that leave the labels true."""

import math

import numpy as np
import torch
from PIL import Image
from torch import Tensor


def random_transform(centre: np.ndarray, size: int, random: np.random.Generator, upright: bool = False) -> Tensor:
    """An affine map (2, 3) from image pixels to a patch around `centre`.

    Half the views only flip and turn by right angles, so the network also sees unblurred pixels. Labels that
    are `upright` boxes stay true under right angles only.
    """
    if random.random() < 0.5:
        turn, zoom = int(random.integers(4)) * math.pi / 2, 1.0
    else:
        turn, zoom = random.uniform(0, 2 * math.pi), math.exp(random.uniform(-0.18, 0.18))
    turn = round(turn / (math.pi / 2)) * math.pi / 2 if upright else turn
    linear = zoom * np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
    linear[:, 0] *= random.choice([-1, 1])
    return torch.tensor(np.column_stack([linear, size // 2 - linear @ centre.round()]), dtype=torch.float32)


def crop(pixels: Tensor, transform: Tensor, size: int) -> Tensor:
    """The patch (bands, size, size) in [0, 1] that a view shows of uint8 pixels; black outside them."""
    inverse = np.linalg.inv(np.vstack([transform.numpy(), [0, 0, 1]]))[:2]
    middle, reach = inverse @ [size / 2, size / 2, 1], np.abs(inverse[:, :2]).sum(1) * size / 2 + 3
    (left, top), (right, bottom) = np.maximum([middle - reach, middle + reach], 0).astype(int)
    inverse[:, 2] -= (left, top)
    patch = np.zeros((len(pixels), size, size), np.uint8)
    for band, window in zip(patch, pixels[:, top:bottom, left:right].numpy(), strict=True):
        if window.size:
            affine, bicubic = Image.Transform.AFFINE, Image.Resampling.BICUBIC
            band[:] = np.asarray(Image.fromarray(window).transform((size, size), affine, [*inverse.flat], bicubic))
    return torch.from_numpy(patch) / 255


def recolour(patch: Tensor, noise: float, random: np.random.Generator) -> Tensor:
    """Change saturation, gamma, contrast and tint, and add noise of σ up to `noise` to a third of the patches."""
    ground = patch.amax(0) > 0
    grey = torch.cat([patch[:3].mean(0).expand_as(patch[:3]), patch[3:]])  # further bands are no colours
    saturation = 0.0 if random.random() < 0.08 else random.uniform(0.6, 1.4)
    patch = (grey + saturation * (patch - grey)).clamp(0, 1) ** math.exp(random.normal(0, 0.15))
    tint = torch.tensor(np.exp(random.normal(0, 0.04, (len(patch), 1, 1))), dtype=patch.dtype)
    patch = (patch - 0.4) * math.exp(random.normal(0, 0.17)) * tint + 0.4 + random.normal(0, 0.05)
    patch = patch.clamp(0, 1) * ground
    if random.random() < 1 / 3:
        return add_noise(patch, noise * math.sqrt(random.random()), random)
    return patch


def add_noise(pixels: Tensor, sigma: float, random: np.random.Generator) -> Tensor:
    """Gaussian noise on each band of pixels in [0, 1], clipped and rounded to 8 bits; black stays black."""
    noise = torch.from_numpy(random.standard_normal(tuple(pixels.shape), dtype=np.float32)).to(pixels)
    noisy = ((pixels + sigma * noise).clamp(0, 1) * 255).round() / 255
    return noisy * (pixels.amax(0) > 0)
