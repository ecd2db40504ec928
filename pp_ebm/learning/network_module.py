"""The Lightning module that trains the network."""

import math
from typing import Any

import lightning
import torch
from torch import Tensor

from pp_ebm.network.losses import mark_loss, pixel_losses
from pp_ebm.network.network import Network
from pp_ebm.shapes import ObjectSpace

WARM_UP = 0.02


class NetworkModule(lightning.LightningModule):
    def __init__(self, network: Network, space: ObjectSpace, learning_rate: float, steps: int) -> None:
        super().__init__()
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.space, self.learning_rate, self.steps = space, learning_rate, steps

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        features = self.network.features(batch["pixels"])
        losses = pixel_losses(self.network.heads(features), batch)
        near = batch["mark_weight"] > 0
        logits = self.network.heads.mark_logits(features.movedim(1, -1)[near])
        losses["marks"] = mark_loss(logits, batch["marks"][near], batch["mark_weight"][near], self.space)
        total = torch.stack(list(losses.values())).sum()
        self.log_dict({f"network/{name}_loss": value for name, value in losses.items()})
        self.log("network/loss", total, prog_bar=True)
        return total

    def configure_optimizers(self) -> Any:
        weights = list(self.parameters())
        groups = [
            {"params": [w for w in weights if w.ndim > 1], "weight_decay": 0.05},
            {"params": [w for w in weights if w.ndim <= 1], "weight_decay": 0.0},
        ]
        optimiser = torch.optim.AdamW(groups, self.learning_rate, fused=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: warm_cosine(step / self.steps))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def warm_cosine(progress: float) -> float:
    """The share of the peak learning rate at a progress in [0, 1]."""
    return min(1.0, 0.05 + progress / WARM_UP) * 0.5 * (1 + math.cos(math.pi * min(progress, 1.0)))
