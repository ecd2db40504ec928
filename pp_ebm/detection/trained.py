"""A trained model as a `Finder`."""

import torch

from pp_ebm.detection.model import Model
from pp_ebm.detection.setup import Bands, Setup
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import Raster
from pp_ebm.scoring import Method
from pp_ebm.scoring.calibration import Calibration


class Trained:
    """Its parts are built once and serve every image."""

    tile_side = 1536

    def __init__(self, model: Model, device: torch.device) -> None:
        self.model, self.classes, self.sampler = model, model.classes, model.build_sampler()
        self.network, self.energy = model.build_network().to(device), model.build_energy().to(device)

    def build_method(self, name: str | None) -> tuple[Method, Calibration]:
        return self.model.build_method(name or self.model.method)

    def bands(self, asked: Bands) -> Bands:
        return self.model.bands if asked is None else asked

    def prepare(self, raster: Raster, device: torch.device) -> Setup:
        if raster.band_count != (wanted := self.model.architecture["bands"]):
            chosen = f"{raster.frame.name}: {raster.band_count} bands are chosen"
            raise UserError(f"{chosen} and the model takes {wanted}; change bands=.")
        view, resolution = self.model.working_scale.view(raster), self.model.working_scale.describe(raster.frame)
        return Setup(view, self.energy, self.sampler, self.network, self.network.sight, resolution=resolution)
