"""Active contours, a batch at a time (2010, section 2). Curves are complex (N, K): x + iy, from +x toward +y."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.energy.filters import blurred, gradients

VERTICES = 32
SHARP_EDGE = 0.12
"""A fall in brightness over one blur's length, as a share of the object's, that counts as a clear edge."""
MARGIN = 8
"""Pixels of background put around the image, so that an object that its edge cuts closes there."""


@dataclass(frozen=True)
class Weights:
    smoothness: float = 0.22
    gradient: float = 8.0
    """Per pixel of the band's blur, squared, so that it holds at any scale."""
    level: float = 0.6
    """Where the two Gaussians cross, from the background at 0 to the object's own mean at 1."""


class Snakes:
    """The energy of a curve is λ/2 ∮|γ'|² + λᵢ ∮ n·∇I + ∫(G - Ḡ), where the band I is 0 on the background.

    The Gaussians G and Ḡ have one variance, and each curve has its own inner mean, `brightness`, by which I is
    divided. By the divergence theorem the last two terms are then one integral over the inside: of
    level - pull / brightness, with pull = I - λᵢ∇²I.
    """

    def __init__(self, band: Tensor, blur: float, weights: Weights) -> None:
        self.weights, self.blur = weights, blur
        band = functional.pad(band, (MARGIN,) * 4)
        smooth = blurred(band, blur)
        laplacian = sum(smooth.roll(shift, axis) for shift in (-1, 1) for axis in (0, 1)) - 4 * smooth
        self.band, self.pull = band, blurred(band, 0.5 * blur) - weights.gradient * blur**2 * laplacian
        self.slopes = gradients(blurred(band, 0.7 * blur)).permute(2, 0, 1).contiguous()

    def evolve(self, curves: Tensor, brightness: Tensor, steps: int, pace: float) -> Tensor:
        """Gradient descent (eq. 1), implicit in the smoothness. A vertex moves by about `pace` pixels at most."""
        waves = torch.fft.fftfreq(curves.shape[1], 1 / curves.shape[1], device=curves.device).square()
        for _ in range(steps):
            normals = outward_normals(curves)
            step = pace / normals.abs().mean(1, keepdim=True).clamp(min=1)
            push = (self._read(self.pull, curves) / brightness[:, None] - self.weights.level).clamp(-1, 1)
            spectrum = torch.fft.fft(curves + step * push * normals)
            curves = torch.fft.ifft(spectrum / (1 + step * self.weights.smoothness * waves))
        return curves

    def energy(self, curves: Tensor, brightness: Tensor) -> Tensor:
        region = self.weights.level * area(curves) - self.integral(self.pull, curves) / brightness
        return self.weights.smoothness * roughness(curves) + region

    def edge(self, curves: Tensor, brightness: Tensor) -> Tensor:
        """The mean of -n·∇I along each curve, levelled off at 1, so that no sharp stretch makes up for a blunt one."""
        normals = outward_normals(curves)
        slopes = torch.complex(*(self._read(each, curves) for each in self.slopes))
        fall = -(slopes * normals.sgn().conj()).real * self.blur / brightness[:, None]
        return (torch.tanh(fall / SHARP_EDGE) * normals.abs()).sum(1) / normals.abs().sum(1)

    def along(self, values: Tensor, curves: Tensor) -> Tensor:
        """The mean along each curve of values that have the band's margin."""
        speed = outward_normals(curves).abs()
        return (self._read(values, curves) * speed).sum(1) / speed.sum(1)

    def brightness(self, curves: Tensor) -> Tensor:
        """The mean of the band inside each curve."""
        return self.integral(self.band, curves) / area(curves).clamp(min=1)

    def integral(self, values: Tensor, curves: Tensor) -> Tensor:
        """Over the inside of each curve, by Green's theorem on the running sums along the rows."""
        running = values.double().cumsum(1) - 0.5 * values
        edges = curves.roll(-1, 1) - curves
        along = [self._read(running, (curves + k / 6 * edges).to(torch.complex128)) for k in (1, 3, 5)]
        return (torch.stack(along).mean(0) * edges.imag).sum(1).to(values.dtype)

    def _read(self, values: Tensor, points: Tensor) -> Tensor:
        grid = (torch.view_as_real(points) + MARGIN) * (2 / values.new_tensor(values.shape[::-1])) - 1
        return functional.grid_sample(values[None, None], grid[None], padding_mode="border", align_corners=False)[0, 0]


def circles(centres: Tensor, radii: Tensor, vertices: int = VERTICES) -> Tensor:
    turn = torch.arange(vertices, device=centres.device) * (2 * torch.pi / vertices)
    return torch.view_as_complex(centres.contiguous())[:, None] + radii[:, None] * torch.exp(1j * turn)


def outward_normals(curves: Tensor) -> Tensor:
    """As long as the curve's speed."""
    return (curves.roll(-1, 1) - curves.roll(1, 1)) * (-1j * curves.shape[1] / (4 * torch.pi))


def roughness(curves: Tensor) -> Tensor:
    """½∮|γ'|², which for a circle is its area and for any other curve is more."""
    return (curves.roll(-1, 1) - curves).abs().square().sum(1) * curves.shape[1] / (4 * torch.pi)


def area(curves: Tensor) -> Tensor:
    """Negative for a curve that has turned inside out."""
    centred = curves - curves.mean(1, keepdim=True)
    return 0.5 * (centred.conj() * centred.roll(-1, 1)).imag.sum(1)
