"""The scale at which a trained network sees images."""

from dataclasses import dataclass

from pp_ebm.io.rasters.frame import Frame
from pp_ebm.io.rasters.raster import Raster, rescaled
from pp_ebm.io.rasters.resolution import describe_resolution, resampled


@dataclass(frozen=True)
class WorkingScale:
    gsd: float | None = None
    """Metres a working pixel, if the training images' were known."""
    factor: float = 1.0
    """From the training images to working pixels. An image of unknown resolution is taken to be like them."""

    def view(self, raster: Raster) -> Raster:
        return resampled(raster, self.gsd) if self.gsd and raster.frame.pixel_size else rescaled(raster, self.factor)

    def describe(self, frame: Frame) -> str:
        """A phrase on the resolution that `view` uses or assumes."""
        if self.gsd is None:
            return "assumed the training images' resolution" + ", as the model knows none" * bool(frame.pixel_size)
        return describe_resolution(frame, self.gsd if frame.pixel_size else self.gsd * self.factor)
