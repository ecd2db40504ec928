"""The sample of an image from which a model's settings are estimated, once for all tiles."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.detection.classical.options import Length, in_pixels
from pp_ebm.energy.filters import box_sum
from pp_ebm.io.rasters import Frame, Raster

WINDOW_SIDE, WINDOWS_KEPT, WINDOWS_A_SIDE = 384, 8, 12
LEAST_NOISE = 0.4 / 255
"""About the rounding error of 8 bits."""
MEDIAN_DEVIATION = 0.6745


class Window(NamedTuple):
    band: Tensor
    valid: Tensor


class Survey:
    """The whole view if it is small, and else the windows of a grid that show the most spots of the right size.

    `radii` are in the view's pixels, and `scale` is the number of those in a pixel of the input image.
    """

    def __init__(
        self,
        view: Raster,
        frame: Frame,
        radii: tuple[float, float],
        scale: float,
        noise: float | None,
        device: torch.device,
    ) -> None:
        self.view, self.frame, self.radii, self.scale, self.device = view, frame, radii, scale, device
        self.windows = self._windows()
        self.noise = noise or noise_level(self.windows, radii[0])

    def length(self, option: str, value: Length) -> float:
        """A user's length in the view's pixels."""
        return in_pixels(option, value, self.frame) * self.scale

    def pixels(self) -> Tensor:
        """The valid values, flat."""
        return torch.cat([band[valid] for band, valid in self.windows])

    def _windows(self) -> list[Window]:
        width, height = self.view.frame.width, self.view.frame.height
        if width * height <= WINDOWS_KEPT * WINDOW_SIDE**2:
            return [self._read(0, 0, width, height)]
        across, down = min(WINDOW_SIDE, width), min(WINDOW_SIDE, height)
        windows = [self._read(x, y, across, down) for y in _starts(height, down) for x in _starts(width, across)]
        return sorted(windows, key=self._spottiness, reverse=True)[:WINDOWS_KEPT]

    def _read(self, x: int, y: int, width: int, height: int) -> Window:
        pixels, valid = self.view.read(x, y, width, height)
        return Window(torch.from_numpy(pixels[0]).to(self.device), torch.from_numpy(valid).to(self.device))

    def _spottiness(self, window: Window) -> float:
        coarse, whole = _binned(window, max(round(math.sqrt(math.prod(self.radii))), 1))
        spots = (coarse - box_sum(coarse, 2) / 25).clamp(min=0)
        return float((spots**4)[box_sum(whole.float(), 2) == 25].sum())


def noise_level(windows: list[Window], radius: float) -> float:
    """The standard deviation of the white noise that would be as strong.

    It is also measured on pixels binned in twos, since compression and resampling move noise to coarser scales.
    """
    levels = [LEAST_NOISE]
    for side in (1, 2) if radius >= 3 else (1,):
        details = torch.cat([_details(*_binned(window, side)) for window in windows])
        levels += [side * float(details.abs().median()) / MEDIAN_DEVIATION] if len(details) else []
    return max(levels)


def _details(band: Tensor, valid: Tensor) -> Tensor:
    """Mixed differences, which slopes and straight rows leave at 0."""
    detail = band.diff(dim=0).diff(dim=1) / 2
    whole = valid[1:, 1:] & valid[1:, :-1] & valid[:-1, 1:] & valid[:-1, :-1]
    return detail[whole]


def _binned(window: Window, side: int) -> tuple[Tensor, Tensor]:
    band, share = functional.avg_pool2d(torch.stack([window.band, window.valid.float()]), side, ceil_mode=True)
    return band, share > 0.999


def _starts(length: int, side: int) -> list[int]:
    return np.linspace(0, length - side, min(math.ceil(length / side), WINDOWS_A_SIDE)).astype(int).tolist()
