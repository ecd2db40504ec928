"""Small filters over the last two axes of a tensor."""

import math

import torch
from torch import Tensor
from torch.nn import functional

LONGEST_DIRECT = 8


def blurred(values: Tensor, sigma: float) -> Tensor:
    """A Gaussian blur; the edges are repeated outward."""
    if sigma <= 0:
        return values
    reach = math.ceil(2.5 * sigma)
    if reach > LONGEST_DIRECT:
        return _blurred_by_spectrum(values, sigma, reach)
    weights = [math.exp(-0.5 * (k / sigma) ** 2) for k in range(-reach, reach + 1)]
    return _separable(values, [weight / sum(weights) for weight in weights])


def blurred_where(values: Tensor, valid: Tensor, sigma: float) -> Tensor:
    """The blur of the valid pixels alone, which also carries them a little way into the others."""
    if valid.all():
        return blurred(values, sigma)
    return blurred(values * valid, sigma) / blurred(valid.float(), sigma).clamp(min=1e-6)


def box_sum(values: Tensor, reach: int) -> Tensor:
    return _separable(values, [1.0] * (2 * reach + 1))


def box_maximum(values: Tensor, reach: int) -> Tensor:
    for axis in (-1, -2):
        padded, length = _padded(values, reach, axis), values.shape[axis]
        values = values.clone()
        for start in range(2 * reach + 1):
            torch.maximum(values, padded.narrow(axis, start, length), out=values)
    return values


def gradients(values: Tensor) -> Tensor:
    """Central differences along x and along y, on a new last axis."""
    across, down = _padded(values, 1, -1), _padded(values, 1, -2)
    return 0.5 * torch.stack([across[..., 2:] - across[..., :-2], down[..., 2:, :] - down[..., :-2, :]], -1)


def fast_length(least: int) -> int:
    """The next length whose only factors are 2, 3 and 5, which suits the FFT."""
    odd = (1, 3, 5, 9, 15, 25, 27, 45, 75)
    return min(factor * 2 ** max(math.ceil(math.log2(least / factor)), 1) for factor in odd)


def _blurred_by_spectrum(values: Tensor, sigma: float, reach: int) -> Tensor:
    """Kept within the input's range: rounding would leave flat ground under 0, where callers take roots."""
    lowest, highest = values.amin((-2, -1), keepdim=True), values.amax((-2, -1), keepdim=True)
    for axis in (-1, -2):
        length = fast_length(values.shape[axis] + 2 * reach)
        gain = torch.exp(-2 * (torch.pi * sigma * torch.fft.rfftfreq(length, device=values.device)) ** 2)
        spectrum = torch.fft.rfft(_padded(values, reach, axis), length, axis) * (gain if axis == -1 else gain[:, None])
        values = torch.fft.irfft(spectrum, length, axis).narrow(axis, reach, values.shape[axis])
    return values.clamp(lowest, highest).contiguous()


def _separable(values: Tensor, weights: list[float]) -> Tensor:
    """Shifted sums: on one band they are several times as fast as a convolution."""
    for axis in (-1, -2):
        padded, length = _padded(values, len(weights) // 2, axis), values.shape[axis]
        values = torch.zeros_like(values)
        for start, weight in enumerate(weights):
            values.add_(padded.narrow(axis, start, length), alpha=weight)
    return values


def _padded(values: Tensor, reach: int, axis: int) -> Tensor:
    sides = (reach, reach, 0, 0) if axis == -1 else (0, 0, reach, reach)
    padded = functional.pad(values.reshape(-1, *values.shape[-2:]), sides, mode="replicate")
    return padded.view(*values.shape[:-2], *padded.shape[-2:])
