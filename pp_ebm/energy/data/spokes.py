"""Defines the data term for crowns whose fronds or branches radiate from their centre."""

import math

import torch
from torch import Tensor

from pp_ebm.energy.filters import blurred, blurred_where, fast_length, gradients
from pp_ebm.energy.maps import Image
from pp_ebm.energy.term import Learnable, ObjectTerm
from pp_ebm.shapes import Shape, xp
from pp_ebm.shapes.xp import Scalar


class Spokes(ObjectTerm):
    """A data term that favours a centre from which edges radiate.

    The energy is 0 where the map `spokes` equals `threshold`. It falls toward -1 above that, and rises toward 1 below.
    """

    data = True
    threshold = Learnable(0.1, positive=True)

    @staticmethod
    def energy(a: Shape, image: Image, threshold: Scalar) -> Scalar:
        return xp.tanh(0.5 * (1.0 - image.at("spokes", a.x, a.y) / threshold))


def spokes_map(band: Tensor, valid: Tensor, radius: float) -> Tensor:
    """Return a map (H, W) of how much the edges within about `radius` radiate from each pixel.

    It tends to 1 where they point at the pixel, and to -1 where they circle it.
    """
    slope = torch.view_as_complex(gradients(blurred_where(band, valid, 0.5))) * valid
    power = slope.abs().square()
    direction = slope.square() / (power + 0.3 * blurred(power, radius) + 1e-8)  # squared, so opposite slopes agree
    reach = math.ceil(2 * radius)
    span = torch.arange(-reach, reach + 1, device=band.device, dtype=band.dtype)
    offset = torch.complex(*torch.meshgrid(span, span, indexing="xy"))
    weights = torch.exp(-(offset.abs() / radius).square()) * offset.conj().square() / (offset.abs().square() + 1)
    size = [fast_length(length + 2 * reach) for length in band.shape]
    total = torch.fft.ifft2(torch.fft.fft2(direction, size) * torch.fft.fft2(weights / weights.abs().sum(), size)).real
    return -blurred(total[reach : reach + band.shape[0], reach : reach + band.shape[1]], 0.1 * radius)
