"""From an image to its objects."""

import math
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
import torch
from torch import Tensor

from pp_ebm.detection.backdrop import Backdrop
from pp_ebm.detection.detections import Detections
from pp_ebm.detection.model import Model
from pp_ebm.detection.reader import Reader, ahead
from pp_ebm.detection.scene import Scene
from pp_ebm.detection.setup import Bands, Finder, Setup
from pp_ebm.detection.trained import Trained
from pp_ebm.energy import Energy, Maps
from pp_ebm.errors import UserError
from pp_ebm.network.network import Network
from pp_ebm.sampling import History, Sampler
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.scoring import Scored

Picture = str | Path | np.ndarray | Tensor
QUALITIES = {"fast": 0.5, "default": 1.0, "best": 4.0}
"""Each quality's length of run, as a multiple of the model's."""
CLASSICAL = ("discs", "crowns", "plantation", "contours")
"""The models that need no training."""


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
        region: shapely.Geometry | None = None,
    ) -> Detections:
        """The objects that score `threshold` or more, best first; by default the model's threshold.

        `image` is a path, a URL, an array (H, W, bands) or a tensor (bands, H, W). `gsd` is its metres a pixel, where
        the file does not say. `region` is a polygon in its pixels, outside which nothing is looked for.
        """
        with Scene(self, as_source(image), threshold, seed, gsd, bands) as scene, Reader() as reader:
            scene.limit_to(region)
            started = ahead((tile, reader.start(scene, tile)) for tile in scene.tiles)
            (found,) = scene.batches(((tile, finish()) for tile, finish in started), size=math.inf)
            return Backdrop.of(scene.image, self.finder.bands(bands)).behind(replace(found, missing=scene.missing()))

    def diagnose(
        self, image: Picture, chains: int = 4, seed: int = 0, gsd: float | None = None, bands: Bands = None
    ) -> History:
        """The history of several independent runs of the method, on the image's middle tile."""
        with Scene(self, as_source(image), None, seed, gsd, bands) as scene:
            return scene.diagnose(chains)

    @torch.no_grad()
    def score(self, maps: Maps, seed: int = 0, setup: Setup | None = None) -> Scored:
        """Every candidate of some maps, with its calibrated score. Only a trained model needs no `setup`."""
        parts = setup or self
        found = self.method(parts.energy, maps, parts.sampler, seed, self.effort)
        return Scored(found.objects, self.calibration(found.scores), found.history)


def as_source(image: Picture) -> str | Path | np.ndarray:
    if not isinstance(image, Tensor):
        return image
    image = image.detach().cpu()
    return (image.float() if image.is_floating_point() else image).movedim(0, -1 if image.ndim == 3 else 0).numpy()
