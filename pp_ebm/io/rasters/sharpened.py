"""An image with the fine detail raised that resampling has weakened."""

import numpy as np

from pp_ebm.io.rasters.raster import Raster

STRENGTH = 0.1
"""The filter is (-s, 1 + 2s, -s) along each axis. It was chosen on vehicles; docs/files.md has the figures."""


class SharpenedRaster(Raster):
    """Only valid pixels count as neighbours, so the edge of missing ground gets no bright rim."""

    def __init__(self, source: Raster) -> None:
        self._source = source
        self.frame, self.band_count, self.to_source = source.frame, source.band_count, source.to_source

    def close(self) -> None:
        self._source.close()

    def _read_inside(self, x: int, y: int, width: int, height: int) -> tuple[np.ndarray, np.ndarray]:
        pixels, valid = self._source.read(x - 1, y - 1, width + 2, height + 2)
        for _ in range(2):  # along x, then along y; each pass drops its margin
            steps = np.diff(pixels) * (valid[:, 1:] & valid[:, :-1])
            pixels, valid = (pixels[..., 1:-1] - STRENGTH * np.diff(steps)).mT, valid[:, 1:-1].T
        return np.ascontiguousarray(pixels.clip(0, 1)), np.ascontiguousarray(valid)
