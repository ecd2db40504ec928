"""The baseline: the network's peaks, with no point process."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Image, Maps
from pp_ebm.sampling import Sampler
from pp_ebm.scoring.averages import embed, mean_rows
from pp_ebm.scoring.base import Method, Scored
from pp_ebm.scoring.sites import Sites
from pp_ebm.scoring.suppression import leaders
from pp_ebm.shapes import ObjectSpace


@dataclass(frozen=True)
class Localmax(Method):
    """Each peak's centre and marks are means over its basin, so they are finer than pixels and bins."""

    least_mass: float = 0.004
    sharpness: float = 2.0
    """The power of the birth map that weights the means."""
    presence_share: float = 0.5
    """The score is a weighted geometric mean of the presence map and the peak's height."""
    overlap: float = 0.4

    def __call__(self, energy: Energy, maps: Maps, sampler: Sampler, seed: int = 0, effort: float = 1.0) -> Scored:
        sites, space = Sites.of(maps.birth, self.least_mass), energy.space
        objects = Configuration(site_means(sites, maps, space, self.sharpness), sites.peaks[:, 0], len(maps.birth))
        presence = Image(maps.layers, None, {}, objects.item).evidence(space.shape.from_rows(objects.rows))
        height = maps.layers["position"][sites.peaks.unbind(1)].sigmoid()
        scores = presence**self.presence_share * height ** (1 - self.presence_share)
        leader = leaders(objects, scores, space.shape, self.overlap)
        return Scored(objects, scores).select(leader == torch.arange(len(leader), device=leader.device))


def site_means(sites: Sites, maps: Maps, space: ObjectSpace, sharpness: float) -> Tensor:
    weight = sites.birth**sharpness
    weight = weight / sites.total(weight)[sites.site]
    centres = sites.total(weight[:, None] * (sites.pixels[:, [2, 1]] + 0.5))
    if maps.marks is None:
        return space.from_unit(torch.cat([centres, centres.new_full((len(sites), len(space.ranges)), 0.5)], 1))
    image, row, column = sites.pixels.unbind(1)
    chances = maps.marks.table[maps.marks.index[image, row // maps.marks.stride, column // maps.marks.stride].long()]
    chances = sites.total(weight[:, None, None] * chances) ** sharpness
    bins = (torch.arange(chances.shape[2], device=chances.device) + 0.5) / chances.shape[2]
    return mean_rows(centres, embed(bins) @ (chances / chances.sum(2, keepdim=True)).mT, space)
