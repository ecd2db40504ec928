"""Reads labels in any supported format, which it recognises from the files, and returns them in upright pixels."""

from pp_ebm.io.labels.labels import LabelledImage, Labels
from pp_ebm.io.labels.pairing import read_detections, read_labelled, read_labels

__all__ = ["LabelledImage", "Labels", "read_detections", "read_labelled", "read_labels"]
