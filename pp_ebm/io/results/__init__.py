"""Detections to files."""

from pp_ebm.io.results.atomic import atomic_path
from pp_ebm.io.results.writer import FORMATS, ImageFormat, ResultWriter

__all__ = ["FORMATS", "ImageFormat", "ResultWriter", "atomic_path"]
