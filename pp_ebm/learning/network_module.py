"""The Lightning module that trains the network."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from pp_ebm.data.patches import Patches
from pp_ebm.data.training_image import TrainingImage
from pp_ebm.energy import Energy, Maps
from pp_ebm.learning.stage_module import StageModule, StepNumbers
from pp_ebm.network.losses import mark_loss, pixel_losses
from pp_ebm.network.network import Network
from pp_ebm.sampling import Sampler
from pp_ebm.scoring import Localmax, ScoredObjects


class NetworkModule(StageModule):
    stage = "network"

    def __init__(
        self,
        network: Network,
        energy: Energy,
        images: Sequence[TrainingImage],
        validation: Sequence[TrainingImage],
        settings: Mapping[str, Any],
        seed: int,
        alarms: Sequence[Tensor] = (),
    ) -> None:
        super().__init__(settings, energy.space.shape, validation, seed)
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.energy, self.space = energy.requires_grad_(False), energy.space
        self.patches = Patches(images, self.space, settings["patch"], settings["noise"], seed, alarms)

    def train_dataloader(self) -> DataLoader:
        workers, pinned = self.settings["workers"], self.device.type == "cuda"
        return DataLoader(self.patches, batch_sampler=StepNumbers(self), num_workers=workers, pin_memory=pinned)

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        features = self.network.features(batch["pixels"])
        losses = pixel_losses(self.network.heads(features), batch)
        near = batch["mark_weight"] > 0
        logits = self.network.heads.mark_logits(features.movedim(1, -1)[near])
        losses["marks"] = mark_loss(logits, batch["marks"][near], batch["mark_weight"][near], self.space)
        total = torch.stack(list(losses.values())).sum()
        self.report({f"{name}_loss": value for name, value in losses.items()})
        self.report({"loss": total}, prog_bar=True)
        return total

    def detect(self, item: TrainingImage) -> tuple[TrainingImage, Tensor, Maps, ScoredObjects]:
        pixels = item.pixels[None].to(self.device) / 255
        maps = self.network(pixels)
        return item, pixels, maps, Localmax()(self.energy, maps, Sampler())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The energy is not trained here, and this run may have asked for other terms than the one that saved."""
        super().on_load_checkpoint(checkpoint)
        saved = {name: value for name, value in checkpoint["state_dict"].items() if not name.startswith("energy.")}
        checkpoint["state_dict"] = saved | self.energy.state_dict(prefix="energy.")

    def configure_optimizers(self) -> Any:
        weights = list(self.network.parameters())
        groups = [
            {"params": [w for w in weights if w.ndim > 1], "weight_decay": 0.05},
            {"params": [w for w in weights if w.ndim <= 1], "weight_decay": 0.0},
        ]
        return self.scheduled(torch.optim.AdamW(groups, self.settings["learning_rate"], fused=True))
