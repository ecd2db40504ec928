"""Defines the base class of the trunks that users write, and the table in which they register."""

from typing import ClassVar

from torch import nn

from pp_ebm.utils.errors import UserError
from pp_ebm.utils.registry import Registry

STRIDES = (2, 4, 8, 16, 32)
"""Tiles begin at multiples of the largest."""
TRUNKS: Registry["Trunk"] = Registry("trunk")


class Trunk(nn.Module):
    """The base class of trunks that replace the U-Net. A subclass is registered under its name in snake case.

    Its constructor takes `bands`, `channels` and any settings of its own. Its `forward` maps standardised pixels
    (B, bands, H, W) to features (B, channels, H/2, W/2).
    """

    stride: ClassVar[int] = 2
    """The stride of the coarsest features: 2, 4, 8, 16 or 32. H and W are always multiples of it."""

    def __init_subclass__(cls) -> None:
        if cls.stride not in STRIDES:
            raise UserError(f"The trunk {cls.__name__} has a stride of {cls.stride}; give it 2, 4, 8, 16 or 32.")
        if not cls.__name__.startswith("_"):
            TRUNKS.add(cls)
