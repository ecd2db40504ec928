"""From an image to its objects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pp_ebm.detection.detections import Detections
from pp_ebm.detection.model import Model
from pp_ebm.detection.tiling import SEAM, Tile, cut
from pp_ebm.energy import Configuration, Maps
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import Frame, Raster, open_raster, resampled
from pp_ebm.sampling import History
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.scoring import Scored
from pp_ebm.scoring.suppression import leaders

Picture = str | Path | np.ndarray | Tensor
QUALITIES = {"fast": 0.5, "default": 1.0, "best": 4.0}
"""Each quality's length of run, as a multiple of the model's."""
TILE_SIDE = 1536
SAME_OBJECT = 0.4


class Detector:
    """`Detector.load("vehicles")("lot.tif")` gives `Detections`."""

    def __init__(self, model: Model, method: str | None = None, quality: str = "default", device: str = "auto") -> None:
        if not isinstance(quality, str) or quality not in QUALITIES:
            raise UserError(f"There is no quality '{quality}'; choose one of {', '.join(QUALITIES)}.")
        self.model, self.device, self.effort = model, pick_device(device), QUALITIES[quality]
        self.method, self.calibration = model.build_method(str(method or model.method))
        self.network, self.energy = model.build_network().to(self.device), model.build_energy().to(self.device)
        self.sampler, self.tile_side = model.build_sampler(), TILE_SIDE

    @classmethod
    def load(
        cls, model: str | Path = "vehicles", method: str | None = None, quality: str = "default", device: str = "auto"
    ) -> Self:
        """`model` is the name of one that ships, or a model folder."""
        return cls(Model.load(model), method, quality, device)

    def __call__(
        self,
        image: Picture,
        threshold: float | None = None,
        seed: int = 0,
        gsd: float | None = None,
        bands: Sequence[int | str] | None = None,
    ) -> Detections:
        """The objects that score `threshold` or more, best first; by default the model's threshold.

        `image` is a path, an array (H, W, bands) or a tensor (bands, H, W). `gsd` is its metres a pixel, where the
        file does not say.
        """
        threshold = self.calibration.threshold if threshold is None else threshold
        check_options(threshold, seed)
        with open_raster(_readable(image), bands, gsd) as raster:
            view = self._view(raster)
            tiles = self._tiles(view)
            parts = [self._find(view, tile, seed + 1_000_003 * number) for number, tile in enumerate(tiles)]
        rows, scores = self._join(parts)
        rows = self.energy.space.shape.transform(rows.double(), torch.from_numpy(view.to_source).double())
        return self._detections(rows, scores, raster.frame).above(threshold)

    def diagnose(
        self,
        image: Picture,
        chains: int = 4,
        seed: int = 0,
        gsd: float | None = None,
        bands: Sequence[int | str] | None = None,
    ) -> History:
        """The history of several independent runs of the method, on the image's middle tile."""
        with open_raster(_readable(image), bands, gsd) as raster:
            view = self._view(raster)
            tiles = self._tiles(view)
            maps = self._maps(view, tiles[len(tiles) // 2])
        runs = [self.score(maps, seed + chain).history for chain in range(chains)]
        if runs[0] is None:
            raise UserError("This method runs no sampler, so it has no diagnostics; choose another method=.")
        return History.join([run for run in runs if run], axis=1)

    @torch.no_grad()
    def score(self, maps: Maps, seed: int = 0) -> Scored:
        """Every candidate of some maps, with its calibrated score."""
        found = self.method(self.energy, maps, self.sampler, seed, self.effort)
        return Scored(found.objects, self.calibration(found.scores), found.history)

    def _view(self, raster: Raster) -> Raster:
        if raster.band_count != (wanted := self.model.architecture["bands"]):
            raise UserError(
                f"{raster.frame.name}: {raster.band_count} bands are chosen and the model takes {wanted}; change bands=."
            )
        return resampled(raster, self.model.gsd) if self.model.gsd else raster

    def _tiles(self, view: Raster) -> list[Tile]:
        return cut(view.frame.width, view.frame.height, self.tile_side, self.network.sight + self.energy.reach)

    @torch.no_grad()
    def _maps(self, view: Raster, tile: Tile) -> Maps:
        left, top, right, bottom = tile.window
        pixels, valid = (
            torch.from_numpy(a)[None].to(self.device) for a in view.read(left, top, right - left, bottom - top)
        )
        return self.network(pixels, valid)

    def _find(self, view: Raster, tile: Tile, seed: int) -> tuple[Tensor, Tensor, Tensor]:
        """A tile's rows, their scores, and whether they lie on a seam."""
        found = self.score(self._maps(view, tile), seed)
        rows = found.objects.rows.cpu().double()
        rows[:, :2] += rows.new_tensor(tile.window[:2])
        depth = tile.depth(rows[:, :2])
        kept = depth > -SEAM
        return rows[kept], found.scores.cpu()[kept], depth[kept] < 2 * SEAM

    def _join(self, parts: Sequence[tuple[Tensor, Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
        """All tiles' objects, best first, with those that two tiles found kept once."""
        rows, scores, on_seam = map(torch.cat, zip(*parts, strict=True))
        leader = leaders(Configuration.of([rows[on_seam]]), scores[on_seam], self.energy.space.shape, SAME_OBJECT)
        kept = torch.ones_like(on_seam).masked_scatter(on_seam, leader == torch.arange(len(leader)))
        order = scores[kept].argsort(descending=True, stable=True)
        return rows[kept][order], scores[kept][order]

    def _detections(self, rows: Tensor, scores: Tensor, frame: Frame) -> Detections:
        shape = self.energy.space.shape
        marks = dict(zip(shape.mark_names(), rows[:, 2:].numpy().T, strict=True))
        outlines, classes = shape.from_rows(rows).outline().numpy(), np.full(len(rows), self.model.classes[0])
        return Detections(
            shape.name, rows[:, :2].numpy(), scores.numpy(), marks, outlines, frame, classes, tuple(self.model.classes)
        )


def check_options(threshold: object, seed: object) -> None:
    if threshold is not None and (not isinstance(threshold, int | float | np.number) or not 0 <= threshold <= 1):
        raise UserError(f"threshold={threshold} is not a score; give a number from 0 to 1.")
    if not isinstance(seed, int):
        raise UserError(f"seed={seed} is not a whole number; give one such as seed=0.")


def _readable(image: Picture) -> str | Path | np.ndarray:
    if not isinstance(image, Tensor):
        return image
    image = image.detach().cpu()
    return (image.float() if image.is_floating_point() else image).movedim(0, -1 if image.ndim == 3 else 0).numpy()
