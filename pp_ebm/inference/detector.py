"""From an image to its objects."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
from torch import Tensor

from pp_ebm.inference.executor import LocalExecutor, prefetch
from pp_ebm.inference.tiled_image import TiledImage
from pp_ebm.io.rasters import Location, open_raster
from pp_ebm.io.rasters.bands import Bands
from pp_ebm.models import load_model
from pp_ebm.models.base import DetectionModel
from pp_ebm.results.detections import Detections
from pp_ebm.results.preview import PreviewSource
from pp_ebm.sampling import History
from pp_ebm.sampling.launcher import pick_device
from pp_ebm.utils.threads import one_thread
from pp_ebm.utils.validation import check_choice, check_integer, check_number

Picture = str | Path | np.ndarray | Tensor
QUALITIES = {"fast": 0.5, "default": 1.0, "best": 4.0}
"""Each quality's length of run, as a multiple of the model's."""


class Detector:
    """`Detector.load("vehicles")("lot.tif")` gives `Detections`."""

    def __init__(
        self, model: DetectionModel, method: str | None = None, quality: str = "default", device: str = "auto"
    ) -> None:
        self.effort = QUALITIES[check_choice("quality", quality, QUALITIES)]
        self.model, self.device, self.tile_side = model, pick_device(device), model.tile_side
        self.method, self.calibration = model.build_method(str(method) if method else None)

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
        return cls(load_model(model, **options), method, quality, device)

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
        source = as_source(image)
        with self.open(source, threshold, seed, gsd, bands) as tiled_image, LocalExecutor() as executor:
            tiled_image.restrict_to(region)
            started = prefetch((tile, executor.start(tiled_image, tile)) for tile in tiled_image.tiles)
            (found,) = tiled_image.batches(((tile, finish()) for tile, finish in started), size=math.inf)
            found = replace(found, missing=tiled_image.missing())
        return found.with_preview(PreviewSource.of(source, self.model.select_bands(bands)))

    def diagnose(
        self, image: Picture, chains: int = 4, seed: int = 0, gsd: float | None = None, bands: Bands = None
    ) -> History:
        """The history of several independent runs of the method, on the image's middle tile."""
        with self.open(as_source(image), None, seed, gsd, bands) as tiled_image:
            return tiled_image.diagnose(chains)

    def open(
        self,
        image: str | Location | np.ndarray,
        threshold: float | None = None,
        seed: int = 0,
        gsd: float | None = None,
        bands: Bands = None,
    ) -> TiledImage:
        """Open an image, prepare the model's pipeline for it, and cut it into tiles. The caller closes the result."""
        check_options(threshold, seed)
        raster = open_raster(image, self.model.select_bands(bands), gsd)
        try:
            with one_thread():
                prepared = self.model.prepare(raster, self.device)
        except BaseException:
            raster.close()
            raise
        scoring: dict[str, Any] = {"method": self.method, "calibration": self.calibration, "effort": self.effort}
        pipeline = replace(prepared, classes=self.model.classes, device=self.device, **scoring)
        return TiledImage(image, raster, pipeline, self.tile_side, threshold, seed)


def check_options(threshold: object, seed: object) -> None:
    """Raise a `UserError` unless the threshold is None or a score, and the seed is a whole number."""
    if threshold is not None:
        check_number("threshold", threshold, 0, 1)
    check_integer("seed", seed)


def as_source(image: Picture) -> str | Path | np.ndarray:
    if not isinstance(image, Tensor):
        return image
    image = image.detach().cpu()
    return (image.float() if image.is_floating_point() else image).movedim(0, -1 if image.ndim == 3 else 0).numpy()
