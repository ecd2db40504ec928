"""A picture that covers part of the image."""

import base64
import io
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from PIL import Image

from pp_ebm.io.rasters.frame import apply_affine


class Piece(TypedDict):
    box: list[float]
    """Left, top, right and bottom in the image's pixels."""
    type: str
    bytes: str
    """Base 64."""


def piece(picture: Image.Image, box: Sequence[float], to_source: np.ndarray, kind: str, **options: Any) -> Piece:
    """`to_source` takes `box` to the image's pixels. `kind` and `options` are those of Pillow's `save`."""
    file = io.BytesIO()
    picture.save(file, kind, **options)
    corners = apply_affine(to_source, np.reshape(box, (2, 2)))
    return {
        "box": corners.ravel().tolist(),
        "type": f"image/{kind}",
        "bytes": base64.b64encode(file.getvalue()).decode(),
    }
