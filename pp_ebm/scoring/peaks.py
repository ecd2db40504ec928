"""Implements the baseline of Mabon et al. (2024), which reads objects straight from the network's maps."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps, MarkMaps
from pp_ebm.sampling import Sampler
from pp_ebm.scoring.base import Method, ScoredObjects
from pp_ebm.scoring.sites import LEAST_PIXEL, Sites


@dataclass(frozen=True)
class Peaks(Method):
    """A method that makes an object of each local maximum of the position map, and scores it by its height.

    The object lies at the centre of the pixel, and each of its marks at the centre of the most probable bin. Nothing is
    suppressed, so a long object with two maxima is found twice. `Localmax` is the stronger baseline.
    """

    raw_threshold = 0.15  # the network spreads each centre over several pixels, so most true peaks are under 0.5

    def __call__(
        self, energy: Energy, maps: Maps, sampler: Sampler, seed: int = 0, effort: float = 1.0
    ) -> ScoredObjects:
        image, row, column = Sites.of(maps.birth, LEAST_PIXEL).peaks.unbind(1)
        units = torch.stack([column, row], 1) + 0.5
        if maps.marks and energy.space.ranges:
            units = torch.cat([units, _likeliest_marks(maps.marks, image, row, column)], 1)
        objects = Configuration(energy.space.from_unit(units), image, len(maps.birth))
        return ScoredObjects(objects, maps.layers["position"][image, row, column].sigmoid())


def _likeliest_marks(marks: MarkMaps, image: Tensor, row: Tensor, column: Tensor) -> Tensor:
    """Return the centre (N, marks) of each mark's most probable bin at these pixels, in unit coordinates."""
    histograms = marks.table[marks.index[image, row // marks.stride, column // marks.stride].long()]
    return (histograms.argmax(2) + 0.5) / histograms.shape[2]
