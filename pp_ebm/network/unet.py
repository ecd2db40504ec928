"""The trainable network: a segmentation-models-pytorch U-Net that stops at half resolution."""

from collections.abc import Sequence

import segmentation_models_pytorch as smp
from torch import Tensor, nn

from pp_ebm.network.heads import Heads


class Trunk(nn.Module):
    """Pixels (B, bands, H, W) in [0, 1] to features (B, channels, H/2, W/2).

    A full-resolution decoder block would cost as much as all the rest, so the heads shuffle pixels instead.
    """

    def __init__(self, encoder: str, decoder: Sequence[int], bands: int, pretrained: bool) -> None:
        super().__init__()
        unet = smp.Unet(encoder, len(decoder) + 1, pretrained or None, decoder_channels=(*decoder, 1), in_channels=bands)
        self.encoder, self.blocks = unet.encoder, unet.decoder.blocks[:-1]

    def forward(self, pixels: Tensor) -> Tensor:
        features = self.encoder((pixels - 0.45) * 4.0)
        merged = features[-1]
        for level, block in enumerate(self.blocks):
            skip = features[-2 - level]
            merged = block(merged, skip.shape[2], skip.shape[3], skip)
        return merged


class UNet(nn.Module):
    def __init__(
        self, encoder: str, decoder: Sequence[int], bins: int, marks: int, bands: int = 3, pretrained: bool = False
    ) -> None:
        super().__init__()
        self.trunk = Trunk(encoder, decoder, bands, pretrained)
        self.heads = Heads(decoder[-1], marks, bins)
