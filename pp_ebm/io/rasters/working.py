"""The scale at which a trained network sees images."""

from dataclasses import dataclass

from pp_ebm.io.rasters.frame import Frame
from pp_ebm.io.rasters.raster import Raster, rescaled
from pp_ebm.io.rasters.resolution import close_enough, describe_resolution, resampled
from pp_ebm.io.rasters.sharpened import SharpenedRaster


@dataclass(frozen=True)
class WorkingScale:
    gsd: float | None = None
    """Metres a working pixel, if the training images' were known."""
    factor: float = 1.0
    """From the training images to working pixels. An image of unknown resolution is taken to be like them."""

    def view(self, raster: Raster) -> Raster:
        """Resampled from a resolution other than the training images', it is softer than they were, and sharpened."""
        if not (self.gsd and (size := raster.frame.pixel_size)):
            return rescaled(raster, self.factor)
        view = resampled(raster, self.gsd)
        return view if view is raster or close_enough(size, self.gsd * self.factor) else SharpenedRaster(view)

    def describe(self, frame: Frame) -> str:
        """A phrase on the resolution that `view` uses or assumes."""
        if self.gsd is None:
            return "assumed the training images' resolution" + ", as the model knows none" * bool(frame.pixel_size)
        return describe_resolution(frame, self.gsd if frame.pixel_size else self.gsd * self.factor)
