"""Reads labels in any supported format, which it recognises from the files, and returns them in upright pixels."""

from pp_ebm.io.labels.folders import read_detections, read_labelled, read_labels
from pp_ebm.io.labels.labels import LabelledImage, Labels

__all__ = ["LabelledImage", "Labels", "read_detections", "read_labelled", "read_labels"]
