"""Outlines drawn over their image."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from pp_ebm.detection.detections import Detections
from pp_ebm.io.rasters import open_raster

COLOURS = ((255, 225, 0), (0, 230, 255), (255, 70, 220), (90, 255, 90), (255, 130, 30), (170, 140, 255))
COMFORTABLE_SIDE, LONGEST_SIDE, LARGEST_ZOOM = 1600, 4096, 4
POINT_MARKER = 4 * np.array([[-1, 0], [0, -1], [1, 0], [0, 1]])
SUPERSAMPLING = 3


def write_overlay(found: Detections, image: Path, path: Path) -> None:
    """The `png` result format."""
    with open_raster(image) as raster:
        background = raster.overview(LONGEST_SIDE)
    draw_overlay(found, background).save(path, "PNG", compress_level=1)


def draw_overlay(found: Detections, background: np.ndarray) -> Image.Image:
    """`background` is the whole image as uint8 (H, W, 3), at any scale. Each class has a colour."""
    picture = Image.fromarray(background)
    zoom = int(np.clip(round(COMFORTABLE_SIDE / max(picture.size)), 1, LARGEST_ZOOM))
    picture = picture.resize((picture.width * zoom, picture.height * zoom), Image.Resampling.BICUBIC)
    outlines = found.outlines * [picture.width / found.frame.width, picture.height / found.frame.height]
    for index, name in enumerate(found.class_names):
        draw_outlines(picture, [*outlines[found.classes == name]], COLOURS[index % len(COLOURS)])
    return picture


def draw_outlines(picture: Image.Image, outlines: Sequence[np.ndarray], colour: tuple[int, int, int]) -> None:
    """Draw closed, thin, smooth outlines, each (K, 2) in the picture's pixels; K = 1 gives a marker."""
    if not outlines:
        return
    fine = SUPERSAMPLING if max(picture.size) <= LONGEST_SIDE // 2 else 1
    ink = Image.new("L", (picture.width * fine, picture.height * fine))
    pen = ImageDraw.Draw(ink)
    for outline in outlines:
        corners = ((outline + POINT_MARKER if len(outline) == 1 else outline) * fine).ravel().tolist()
        pen.line(corners + corners[:2], fill=255, width=fine + fine // 2)
    picture.paste(colour, mask=ink.reduce(fine))
