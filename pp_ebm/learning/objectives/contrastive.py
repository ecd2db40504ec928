"""Fits an energy by contrastive divergence, as in Algorithm 2 of Mabon et al. (2024)."""

import functools
from typing import Any

import torch
from torch import Tensor

from pp_ebm.energy import Configuration
from pp_ebm.learning.config import FitConfig
from pp_ebm.learning.map_cache import Batch
from pp_ebm.learning.matching import best_labels
from pp_ebm.learning.objectives.base import EnergyModule
from pp_ebm.learning.objectives.replay_buffer import Key, ReplayBuffer
from pp_ebm.sampling.schedules import Constant
from pp_ebm.sampling.temperature import energy_scale
from pp_ebm.utils.typed import NonNegative, Positive, Share, Whole


class ContrastiveConfig(FitConfig):
    """The keys of `configs/fit/contrastive.yaml`."""

    sweeps: Whole
    temperatures: list[Positive]
    scale: bool
    reuse: Share
    label_noise: NonNegative
    energy_penalty: NonNegative
    weight_penalty: NonNegative


class Contrastive(EnergyModule):
    """Lowers the energy of the labels and raises that of the model's own samples.

    `configs/fit/contrastive.yaml` lists the settings.
    """

    Settings = ContrastiveConfig

    @functools.cached_property
    def buffer(self) -> ReplayBuffer:
        return ReplayBuffer()

    def loss(self, indices: list[int], batch: Batch, seed: int) -> Tensor:
        generator = torch.Generator().manual_seed(seed)
        positives, negatives = self._positives(batch, generator), self._negatives(indices, batch, generator, seed)
        energies = [self.energy.per_object(objects, batch.maps).sum(1) for objects in (positives, negatives)]
        means = [each.sum() / max(len(each), 1) for each in energies]
        self.report({"positive_energy": means[0], "negative_energy": means[1]})
        self.report({"positive_count": float(len(positives)), "negative_count": float(len(negatives))})
        size = sum(each.abs().sum() / max(len(each), 1) for each in energies)
        weights = sum(term.learned["weight"].abs() for term in self.energy.terms.values() if "weight" in term.learned)
        # Divide by the mean count of all examples: the batch's own count would bias the estimate.
        contrast = (energies[0].sum() - energies[1].sum()) / (len(indices) * self._mean_count)
        return contrast + self.settings["energy_penalty"] * size + self.settings["weight_penalty"] * weights

    @functools.cached_property
    def _mean_count(self) -> float:
        return max(sum(len(example.image.rows) for example in self.examples) / len(self.examples), 1.0)

    def _positives(self, batch: Batch, generator: torch.Generator) -> Configuration:
        """Return the labels with noise, in pixels, added to their centres and sizes.

        The noise on an angle is scaled to move the object's ends by the same distance.
        """
        labels, space = batch.labels.select(~batch.difficult), self.energy.space
        noise = self.settings["label_noise"] * torch.randn(labels.rows.shape, generator=generator).to(labels.rows)
        for k, mark in enumerate(space.ranges, 2):
            if mark.periodic:
                noise[:, k] /= space.shape.from_rows(labels.rows).axes[1].clamp(min=2) / 2
        rows = labels.rows + noise
        rows[:, 2:] = torch.where(rows[:, 2:] > 0, rows[:, 2:], labels.rows[:, 2:])
        return Configuration(space.from_unit(space.to_unit(rows)), labels.item, labels.batch)

    @torch.no_grad()
    def _negatives(self, indices: list[int], batch: Batch, generator: torch.Generator, seed: int) -> Configuration:
        """Sample from the model at one of the temperatures, and drop the objects that match a difficult label."""
        which = int(torch.randint(len(self.settings["temperatures"]), (), generator=generator))
        scale = energy_scale(self.energy, batch.maps, seed=seed) if self.settings["scale"] else 0.0
        keys = [(index, which) for index in indices]
        start = self._start(keys, generator)
        chains = self.sampler.start(self.energy, batch.maps, seed=seed, objects=start)
        history = chains.run(self.settings["sweeps"], Constant(self.settings["temperatures"][which] * (scale or 1.0)))
        negatives = chains.objects()
        self.buffer.update(self.gathered(list(zip(keys, self._kept(indices, negatives), strict=True))))
        self.report_negatives(indices[0], negatives, history)
        label, _ = best_labels(negatives, batch.labels, self.shape)
        return negatives.select(~torch.nn.functional.pad(batch.difficult, (0, 1))[label])

    def _start(self, keys: list[Key], generator: torch.Generator) -> Configuration:
        """Return the chains' starting states: from the replay buffer with probability `reuse`, or else empty."""
        empty = torch.zeros(0, self.energy.space.dimension)
        reused = (torch.rand(len(keys), generator=generator) < self.settings["reuse"]).tolist()
        sets = [self.buffer.states.get(key, empty) if again else empty for key, again in zip(keys, reused, strict=True)]
        return Configuration.of(sets)

    def _kept(self, indices: list[int], negatives: Configuration) -> list[Tensor]:
        """Return each example's sampled rows, without any object on the padding that batching added."""
        sizes = [torch.tensor(self.examples[index].maps.size) for index in indices]
        return [rows[(rows[:, :2] < size).all(1)] for rows, size in zip(negatives.to("cpu").sets(), sizes, strict=True)]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["replay_buffer"] = self.buffer.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.buffer.load_state_dict(checkpoint["replay_buffer"])
