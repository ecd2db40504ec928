"""Finds sites, the basins of the birth map's peaks. Each is a place where about one object may stand."""

import itertools
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.energy import Configuration, MarkMaps
from pp_ebm.shapes import ObjectSpace

LEAST_PIXEL = 6e-4
"""The birth mass that a pixel must exceed to belong to a site."""


@dataclass(frozen=True)
class Sites:
    """The S sites of a batch of birth maps, and the P pixels that belong to them."""

    owner: Tensor
    """The site of each pixel, or -1, as int32 (B, H, W)."""
    pixels: Tensor
    """The image, row and column (P, 3) of the sites' pixels, site by site."""
    birth: Tensor
    """The birth mass (P,) of those pixels."""
    site: Tensor
    """The site (P,) of those pixels."""
    peaks: Tensor
    """The image, row and column (S, 3) of each site's highest pixel."""

    @classmethod
    def of(cls, birth: Tensor, least_mass: float) -> Self:
        """Find the sites of birth maps (B, H, W) that expect at least `least_mass` objects."""
        pixels = (birth > LEAST_PIXEL).nonzero()
        values, summit = birth[pixels.unbind(1)], _summits(birth, pixels)
        is_site = torch.zeros_like(values).index_add(0, summit, values) >= least_mass
        kept = is_site[summit].nonzero()[:, 0]
        site, order = (is_site.cumsum(0) - 1)[summit[kept]].sort(stable=True)
        kept = kept[order]
        owner = torch.full_like(birth, -1, dtype=torch.int32).index_put_(pixels[kept].unbind(1), site.int())
        return cls(owner, pixels[kept], values[kept], site, pixels[is_site])

    def __len__(self) -> int:
        return len(self.peaks)

    def total(self, values: Tensor) -> Tensor:
        """Sum values (P, ...) over each site."""
        return values.new_zeros(len(self), *values.shape[1:]).index_add(0, self.site, values)

    def means(self, sharpness: float, marks: MarkMaps | None, space: ObjectSpace) -> Tensor:
        """Return each site's mean object (S, 2 + marks) in unit coordinates, weighted by a power of the birth map."""
        weight = self.birth**sharpness
        weight = weight / self.total(weight)[self.site]
        image, row, column = self.pixels.unbind(1)
        centres = self.total(weight[:, None] * (torch.stack([column, row], 1) + 0.5))
        if marks is None or not space.ranges:
            return functional.pad(centres, (0, len(space.ranges)), value=0.5)
        bins = (torch.arange(marks.table.shape[2], device=centres.device) + 0.5) / marks.table.shape[2]
        moments = marks.table @ torch.stack([bins, (2 * torch.pi * bins).cos(), (2 * torch.pi * bins).sin()], 1)
        places = marks.index[image, row // marks.stride, column // marks.stride].long()
        plain, cos, sin = self.total(weight[:, None, None] * moments[places]).unbind(2)
        on_circle = torch.atan2(sin, cos) / (2 * torch.pi) % 1
        return torch.cat([centres, torch.where(space.periodic.to(centres.device)[2:], on_circle, plain)], 1)

    def containing(self, objects: Configuration) -> Tensor:
        """Return the site of each object, or -1. `objects` must have one set for each image."""
        return self.owner[objects.item, objects.rows[:, 1].long(), objects.rows[:, 0].long()].long()


def _summits(birth: Tensor, pixels: Tensor) -> Tensor:
    """Return, for each pixel, the index of the pixel on which steepest ascent ends. A tie leads to the first."""
    padded = functional.pad(birth, (1, 1, 1, 1))
    flat = ((pixels + pixels.new_tensor([0, 1, 1])) * pixels.new_tensor(padded.stride())).sum(1)
    steps = pixels.new_tensor([dy * padded.stride(1) + dx for dy, dx in itertools.product((-1, 0, 1), repeat=2)])
    uphill = torch.searchsorted(flat, flat + steps[padded.flatten()[flat[:, None] + steps].max(1).indices])
    while not torch.equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill
