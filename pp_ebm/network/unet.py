"""The trainable network: a segmentation-models-pytorch U-Net that stops at half resolution."""

from collections.abc import Mapping, Sequence
from typing import Any

import segmentation_models_pytorch as smp
import torch
from torch import Tensor, nn

from pp_ebm.network.network import Network
from pp_ebm.utils.errors import UserError


class Trunk(nn.Module):
    """Standardised pixels (B, bands, H, W) to features (B, channels, H/2, W/2).

    A full-resolution decoder block would cost as much as all the rest, so the heads shuffle pixels instead.
    """

    def __init__(self, encoder: str, decoder: Sequence[int], bands: int, pretrained: bool) -> None:
        super().__init__()
        unet = smp.Unet(
            encoder, len(decoder) + 1, pretrained or None, decoder_channels=(*decoder, 1), in_channels=bands
        )
        self.encoder, self.blocks = unet.encoder, unet.decoder.blocks[:-1]

    def forward(self, pixels: Tensor) -> Tensor:
        features = self.encoder(pixels)
        merged = features[-1]
        for level, block in enumerate(self.blocks):
            skip = features[-2 - level]
            merged = block(merged, skip.shape[2], skip.shape[3], skip)
        return merged


def new_network(architecture: Mapping[str, Any], marks: int, pretrained: bool = False) -> Network:
    """A trainable network, from `encoder`, `decoder`, `bands` and `bins`."""
    try:
        trunk = Trunk(architecture["encoder"], architecture["decoder"], architecture["bands"], pretrained)
    except (OSError, RuntimeError, KeyError) as error:
        raise UserError(
            f"The encoder {architecture['encoder']} cannot be built ({str(error).splitlines()[0][:120]}). Check its "
            "name; with no connection, give start_from=vehicles or network.pretrained=false."
        ) from None
    return Network(trunk, architecture, marks)


def inherit(network: Network, weights: Mapping[str, Tensor], marks: bool) -> None:
    """Start from another network of the same architecture. Its `marks` layers suit only the same mark ranges."""
    for name, own in network.state_dict().items():
        if name.startswith("heads.mark_layers") and not marks:
            continue
        given = weights[name]
        if given.shape != own.shape:  # the first layer, for other bands: they take the old ones' filters in turn
            given = given[:, torch.arange(own.shape[1]) % given.shape[1]] * (given.shape[1] / own.shape[1])
        own.copy_(given)
