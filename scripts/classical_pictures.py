"""Draw the picture of docs/classical.md: each model on a generated image that suits it.

python scripts/classical_pictures.py [docs/images/classical.jpg]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from pp_ebm import Detector
from pp_ebm.data import synthetic
from pp_ebm.io.drawing import COLOURS, draw_outlines

SIZE, ZOOM, GUTTER = (200, 200), 2, 8


def panel(model: str, band: np.ndarray, **options: Any) -> Image.Image:
    found = Detector.load(model, **options)(band)
    picture = Image.fromarray(np.rint(255 * band).astype(np.uint8)).convert("RGB")
    picture = picture.resize((ZOOM * SIZE[0], ZOOM * SIZE[1]), Image.Resampling.BICUBIC)
    draw_outlines(picture, [*(ZOOM * found.outlines)], COLOURS[0])
    if found.missing is not None:
        draw_outlines(picture, [*(ZOOM * found.missing.outlines)], COLOURS[1])
    ImageDraw.Draw(picture).text((6, 4), f"{model}: {len(found)}", font_size=20, stroke_width=3, stroke_fill="black")
    return picture


if __name__ == "__main__":
    rows = np.array([[21, 3], [8, 19.5]])
    panels = [
        panel("discs", synthetic.colony(SIZE, 70)[0], radius=(4, 7)),
        panel("crowns", synthetic.scattered_discs(SIZE, 55, (6, 10), gap=-3)[0], radius=(5, 11)),
        panel("plantation", synthetic.plantation(SIZE, rows, (8, 11), missing=0.08, seed=1)[0], radius=(7, 12)),
        panel("contours", synthetic.cells(SIZE, 14, (11, 15), lobes=0.25)[0], radius=(8, 16)),
    ]
    step = panels[0].width + GUTTER
    sheet = Image.new("RGB", (len(panels) * step - GUTTER, panels[0].height), "white")
    for number, picture in enumerate(panels):
        sheet.paste(picture, (number * step, 0))
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images/classical.jpg")
    path.parent.mkdir(parents=True, exist_ok=True)
    sheet.save(path, quality=85)
