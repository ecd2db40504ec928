"""Encodes a picture of part of the image for the page."""

import base64
import io
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from PIL import Image

from pp_ebm.io.rasters.frame import apply_affine


class Piece(TypedDict):
    """An encoded picture, with the part of the image that it covers."""

    box: list[float]
    """These are its left, top, right and bottom in the image's pixels."""
    type: str
    bytes: str
    """The picture's file is encoded in base 64."""


def piece(picture: Image.Image, box: Sequence[float], to_source: np.ndarray, kind: str, **options: Any) -> Piece:
    """Encode a picture. `to_source` takes `box` to the image's pixels; `kind` and `options` go to Pillow's `save`."""
    file = io.BytesIO()
    picture.save(file, kind, **options)
    corners = apply_affine(to_source, np.reshape(box, (2, 2)))
    return {
        "box": corners.ravel().tolist(),
        "type": f"image/{kind}",
        "bytes": base64.b64encode(file.getvalue()).decode(),
    }
