"""From the U-Net's half-resolution features to the vector field, the position map and the marks."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from pp_ebm.network.targets import MARK_STRIDE


class Outputs(NamedTuple):
    field: Tensor
    """(B, 2, H, W): points toward the nearest centre."""
    position: Tensor
    """(B, H, W): the logit that a centre lies in the pixel."""
    presence: Tensor
    """(B, H, W): the logit that the pixel lies in an object's core."""


class Heads(nn.Module):
    def __init__(self, channels: int, marks: int, bins: int) -> None:
        super().__init__()
        self.marks, self.bins = marks, bins
        self.pixels = nn.Conv2d(channels, 4 * MARK_STRIDE**2, 3, padding=1)
        self.convergence = nn.Parameter(torch.tensor(1.0))
        self.mark_layers = nn.Sequential(nn.Linear(channels, 96), nn.ReLU(), nn.Linear(96, max(marks, 1) * bins))
        assert self.pixels.bias is not None
        nn.init.constant_(self.pixels.bias, 0.0)

    def forward(self, features: Tensor) -> Outputs:
        planes = functional.pixel_shuffle(self.pixels(features).contiguous(), MARK_STRIDE).float()
        field = planes[:, :2]
        # The offsets start both maps near the share of pixels that objects take.
        position = planes[:, 2] - self.convergence * divergence(field) - 5.0
        return Outputs(field, position, planes[:, 3] - 4.0)

    def mark_logits(self, features: Tensor) -> Tensor:
        """Logits (N, marks, bins) from features (N, channels): marks are computed only where needed."""
        return self.mark_layers(features).unflatten(1, (-1, self.bins))[:, : self.marks]


def divergence(field: Tensor) -> Tensor:
    """Central differences of a field (B, 2, H, W) whose components are x and y."""
    padded = functional.pad(field, (1, 1, 1, 1), mode="replicate")
    return (padded[:, 0, 1:-1, 2:] - padded[:, 0, 1:-1, :-2] + padded[:, 1, 2:, 1:-1] - padded[:, 1, :-2, 1:-1]) / 2
