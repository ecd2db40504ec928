"""Builds the trainable network: a segmentation-models-pytorch U-Net that stops at half resolution."""

from collections.abc import Mapping, Sequence
from typing import Any

import segmentation_models_pytorch as smp
import torch
from torch import Tensor, nn

from pp_ebm.network.network import Network
from pp_ebm.utils.errors import UserError


class Trunk(nn.Module):
    """The U-Net that maps standardised pixels (B, bands, H, W) to features (B, channels, H/2, W/2).

    A full-resolution decoder block would cost as much as all the rest, so the heads upsample by pixel shuffle instead.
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
    """Build a trainable network from the architecture's `encoder`, `decoder`, `bands`, `bins` and `views`."""
    try:
        trunk = Trunk(architecture["encoder"], architecture["decoder"], architecture["bands"], pretrained)
    except (OSError, RuntimeError, KeyError) as error:
        raise UserError(
            f"The encoder {architecture['encoder']} cannot be built ({str(error).splitlines()[0][:120]}). Check its "
            "name; with no connection, give start_from=vehicles or network.pretrained=false."
        ) from None
    return Network(trunk, architecture, marks)


def inherit(network: Network, weights: Mapping[str, Tensor], marks: bool) -> None:
    """Copy the weights of another network of the same architecture into `network`.

    The mark layers are copied only if `marks` is true, since they are valid only for the same mark ranges.
    """
    for name, own in network.state_dict().items():
        if name.startswith("heads.mark_layers") and not marks:
            continue
        given = weights[name]
        if given.shape != own.shape:  # the first layer, with another number of bands: cycle through its filters
            given = given[:, torch.arange(own.shape[1]) % given.shape[1]] * (given.shape[1] / own.shape[1])
        own.copy_(given)
