"""Converts the tensors that users give as images."""

import numpy as np
from torch import Tensor


def image_array(image: Tensor) -> np.ndarray:
    """Convert a tensor (bands, H, W) or (H, W), on any device, to an array with its bands last."""
    image = image.detach().cpu()
    return (image.float() if image.is_floating_point() else image).movedim(0, -1 if image.ndim == 3 else 0).numpy()
