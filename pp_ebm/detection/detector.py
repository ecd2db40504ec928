"""From an image to its objects."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pp_ebm.detection.candidates import Candidates, as_detections, as_points
from pp_ebm.detection.detections import Detections
from pp_ebm.detection.model import Model
from pp_ebm.detection.setup import Bands, Finder, Setup
from pp_ebm.detection.tiling import SEAM, Tile, cut
from pp_ebm.detection.trained import Trained
from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import open_raster
from pp_ebm.network.network import Network
from pp_ebm.sampling import History, Sampler
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.scoring import Scored
from pp_ebm.scoring.suppression import leaders
from pp_ebm.shapes import Shape

Picture = str | Path | np.ndarray | Tensor
QUALITIES = {"fast": 0.5, "default": 1.0, "best": 4.0}
"""Each quality's length of run, as a multiple of the model's."""
CLASSICAL = ("discs", "crowns", "plantation", "contours")
"""The models that need no training."""
SAME_OBJECT = 0.4


class Detector:
    """`Detector.load("vehicles")("lot.tif")` gives `Detections`."""

    # A trained model's parts. The other models build theirs for each image.
    network: Network
    energy: Energy
    sampler: Sampler

    def __init__(
        self, model: Model | Finder, method: str | None = None, quality: str = "default", device: str = "auto"
    ) -> None:
        if not isinstance(quality, str) or quality not in QUALITIES:
            raise UserError(f"There is no quality '{quality}'; choose one of {', '.join(QUALITIES)}.")
        self.model, self.device, self.effort = model, pick_device(device), QUALITIES[quality]
        self.finder: Finder = Trained(model, self.device) if isinstance(model, Model) else model
        if isinstance(self.finder, Trained):
            self.network, self.energy, self.sampler = self.finder.network, self.finder.energy, self.finder.sampler
        self.method, self.calibration = self.finder.build_method(str(method) if method else None)
        self.tile_side = self.finder.tile_side

    @classmethod
    def load(
        cls,
        model: str | Path = "vehicles",
        method: str | None = None,
        quality: str = "default",
        device: str = "auto",
        **options: Any,
    ) -> Self:
        """`model` is the name of one that ships, or a model folder.

        A model that needs no training takes options: `Detector.load("discs", radius=(4, 9), polarity="bright")`.
        """
        if model in CLASSICAL:
            from pp_ebm.detection.classical import create

            return cls(create(str(model), options), method, quality, device)
        if options:
            raise UserError(
                f"model.{next(iter(options))} does not suit a trained model; it is for {', '.join(CLASSICAL)}."
            )
        if isinstance(model, str) and not Path(model).exists() and (meant := get_close_matches(model, CLASSICAL, 1)):
            raise UserError(f"There is no model '{model}'; did you mean model={meant[0]}?")
        return cls(Model.load(model), method, quality, device)

    def __call__(
        self,
        image: Picture,
        threshold: float | None = None,
        seed: int = 0,
        gsd: float | None = None,
        bands: Bands = None,
    ) -> Detections:
        """The objects that score `threshold` or more, best first; by default the model's threshold.

        `image` is a path, an array (H, W, bands) or a tensor (bands, H, W). `gsd` is its metres a pixel, where the
        file does not say.
        """
        threshold = self.calibration.threshold if threshold is None else threshold
        check_options(threshold, seed)
        with open_raster(as_source(image), self.finder.bands(bands), gsd) as raster:
            setup = self.finder.prepare(raster, self.device)
            tiles = enumerate(self._tiles(setup))
            found = _join([self._find(setup, tile, seed + 1_000_003 * k, threshold) for k, tile in tiles], setup.shape)
            gaps = setup.gaps(found.rows[found.scores >= threshold, :2]) if setup.gaps else None
        names = self.finder.classes
        missing = None if gaps is None else as_points(*gaps, setup, raster.frame, names)
        return replace(as_detections(found, setup, raster.frame, names, self.calibration, threshold), missing=missing)

    def diagnose(
        self, image: Picture, chains: int = 4, seed: int = 0, gsd: float | None = None, bands: Bands = None
    ) -> History:
        """The history of several independent runs of the method, on the image's middle tile."""
        with open_raster(as_source(image), self.finder.bands(bands), gsd) as raster:
            setup = self.finder.prepare(raster, self.device)
            tiles = self._tiles(setup)
            maps = self._maps(setup, tiles[len(tiles) // 2])
        runs = [self.score(maps, seed + chain, setup).history for chain in range(chains)]
        if runs[0] is None:
            raise UserError("This method runs no sampler, so it has no diagnostics; choose another method=.")
        return History.join([run for run in runs if run], axis=1)

    @torch.no_grad()
    def score(self, maps: Maps, seed: int = 0, setup: Setup | None = None) -> Scored:
        """Every candidate of some maps, with its calibrated score. Only a trained model needs no `setup`."""
        parts = setup or self
        found = self.method(parts.energy, maps, parts.sampler, seed, self.effort)
        return Scored(found.objects, self.calibration(found.scores), found.history)

    def _tiles(self, setup: Setup) -> list[Tile]:
        return cut(setup.view.frame.width, setup.view.frame.height, self.tile_side, setup.sight + setup.energy.reach)

    @torch.no_grad()
    def _maps(self, setup: Setup, tile: Tile) -> Maps:
        left, top, right, bottom = tile.window
        window = setup.view.read(left, top, right - left, bottom - top)
        return setup.maps(*(torch.from_numpy(each)[None].to(self.device) for each in window))

    @torch.no_grad()
    def _find(self, setup: Setup, tile: Tile, seed: int, threshold: float) -> tuple[Candidates, Tensor]:
        """A tile's candidates, and whether they lie on a seam."""
        maps = self._maps(setup, tile)
        found = Candidates.of(self.score(maps, seed, setup), maps, setup, threshold)
        found.rows[:, :2] += found.rows.new_tensor(tile.window[:2])
        depth = tile.depth(found.rows[:, :2])
        return found.select(depth > -SEAM), depth[depth > -SEAM] < 2 * SEAM


def _join(parts: Sequence[tuple[Candidates, Tensor]], shape: type[Shape]) -> Candidates:
    """All tiles' objects, best first, with those that two tiles found kept once."""
    found, on_seam = Candidates.concatenate([part[0] for part in parts]), torch.cat([part[1] for part in parts])
    leader = leaders(Configuration.of([found.rows[on_seam]]), found.scores[on_seam], shape, SAME_OBJECT)
    found = found.select(torch.ones_like(on_seam).masked_scatter(on_seam, leader == torch.arange(len(leader))))
    return found.select(found.scores.argsort(descending=True, stable=True))


def check_options(threshold: object, seed: object) -> None:
    if threshold is not None and (not isinstance(threshold, int | float | np.number) or not 0 <= threshold <= 1):
        raise UserError(f"threshold={threshold} is not a score; give a number from 0 to 1.")
    if not isinstance(seed, int):
        raise UserError(f"seed={seed} is not a whole number; give one such as seed=0.")


def as_source(image: Picture) -> str | Path | np.ndarray:
    if not isinstance(image, Tensor):
        return image
    image = image.detach().cpu()
    return (image.float() if image.is_floating_point() else image).movedim(0, -1 if image.ndim == 3 else 0).numpy()
