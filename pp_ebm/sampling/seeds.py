"""Defines the seeds of a batch of chains."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pp_ebm.utils.errors import UserError

Seed = int | Sequence[int]
"""One seed for a whole batch, or one for each image, whose chains then run as they would with no other image."""


def seeds_of_chains(seed: Seed, images: int, chains: int) -> Tensor:
    """Return each chain's seed (images × chains,), as the 64 bits that the kernels take."""
    seeds = seed if isinstance(seed, Sequence) else [seed] * images
    if len(seeds) != images:
        raise UserError(f"There are {len(seeds)} seeds for {images} images; give one seed, or one for each image.")
    return torch.from_numpy(np.array([int(each) % 2**64 for each in seeds], np.uint64).view(np.int64).repeat(chains))
