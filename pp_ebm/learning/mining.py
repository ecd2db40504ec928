"""Finds what a network takes for objects and is not: boats, roof fittings, lorries' cabs."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pp_ebm.data.scene import Scene
from pp_ebm.detection.model import Model
from pp_ebm.learning.budget import Clock
from pp_ebm.learning.judging import IOUS, match_scene
from pp_ebm.sampling import Sampler
from pp_ebm.scoring import Localmax

LEAST_SCORE = 0.2
SEARCH_SHARE = 0.4
"""Of the stage's time."""


@torch.no_grad()
def false_alarms(model: Model, scenes: Sequence[Scene], device: torch.device, clock: Clock) -> list[Tensor]:
    """For each scene, the x, y and score (N, 3) of the wrong detections; none once the search is out of time."""
    network, energy = model.build_network().to(device), model.build_energy()
    alarms: list[Tensor] = []
    network.views = 1
    for scene in scenes:
        clock.tick()
        if clock.spent > SEARCH_SHARE:
            return alarms + [torch.zeros(0, 3)] * (len(scenes) - len(alarms))
        found = Localmax(least_mass=0.05)(energy, network(scene.pixels[None].to(device) / 255), Sampler())
        (matches,) = match_scene(found, scene, energy.space.shape, IOUS[:1])
        wrong = torch.from_numpy(~matches.true_positive & ~matches.ignored & (matches.scores > LEAST_SCORE))
        alarms.append(torch.cat([found.objects.rows[:, :2], found.scores[:, None]], 1).cpu()[wrong])
    return alarms
