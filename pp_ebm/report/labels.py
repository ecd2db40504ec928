"""A sheet of training images with their labels, to check before training."""

import math
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw

from pp_ebm.data.scene import Scene
from pp_ebm.io.drawing import COLOURS, draw_outlines
from pp_ebm.io.results import atomic_path
from pp_ebm.shapes import Shape

MOST_SCENES, COLUMNS, CELL, WINDOW = 12, 4, 448, 224
DIFFICULT_COLOUR = (170, 170, 170)


def write_labels(scenes: Sequence[Scene], shape: type[Shape], path: Path) -> None:
    """The shapes that were fitted, over the pixels that the network sees, in scenes spread over the list."""
    labelled = [scene for scene in scenes if len(scene.rows)]
    shown = labelled[:: math.ceil(len(labelled) / MOST_SCENES)]
    sheet = Image.new("RGB", (min(len(shown), COLUMNS) * (CELL + 4), math.ceil(len(shown) / COLUMNS) * (CELL + 4)))
    for k, scene in enumerate(shown):
        sheet.paste(_cell(scene, shape), (k % COLUMNS * (CELL + 4) + 2, k // COLUMNS * (CELL + 4) + 2))
    with atomic_path(path) as partial:
        sheet.save(partial, "PNG", compress_level=1)


def _cell(scene: Scene, shape: type[Shape]) -> Image.Image:
    """A window around the scene's first object."""
    height, width = scene.pixels.shape[1:]
    side, (x, y) = min(max(width, height), WINDOW), scene.rows[0, :2].tolist()
    left, top = (int(max(min(at - side / 2, length - side), 0)) for at, length in ((x, width), (y, height)))
    bands = scene.pixels[:3] if len(scene.pixels) >= 3 else scene.pixels[[0, 0, 0]]
    picture = Image.fromarray(bands.permute(1, 2, 0).contiguous().numpy()).crop((left, top, left + side, top + side))
    picture, objects = picture.resize((CELL, CELL), Image.Resampling.BICUBIC), shape.from_rows(scene.rows)
    outlines = (objects.outline().numpy() - (left, top)) * (CELL / side)
    colours = getattr(objects, "class_index", 0 * objects.x).long() % len(COLOURS)
    for k, colour in enumerate(COLOURS):
        draw_outlines(picture, [*outlines[((colours == k) & ~scene.difficult).numpy()]], colour)
    draw_outlines(picture, [*outlines[scene.difficult.numpy()]], DIFFICULT_COLOUR)
    ImageDraw.Draw(picture).text((4, 2), scene.name, "white", stroke_width=2, stroke_fill="black", font_size=14)
    return picture
