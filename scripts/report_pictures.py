"""Draw the two pictures of docs/report.md, from a synthetic scene. It needs Chromium.

python scripts/report_pictures.py
"""

import tempfile
from pathlib import Path

import numpy as np
from benchmarks.browser import chromium, settle
from PIL import Image

from pp_ebm.cli.main import main
from pp_ebm.data.synthetic import car_park

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
NOISE = 16
"""Enough to leave some detections in doubt."""


def draw(folder: Path) -> None:
    clean, _ = car_park((420, 300), seed=3)
    noisy = clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)
    Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save(image := folder / "synthetic_car_park.png")
    main(["infer", f"image={image}", f"output={folder}", "gsd=0.5", "formats=[html,reasons]"])
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 830})
        page.goto(image.with_suffix(".html").as_uri())
        for key in [*"nrr-", *["ArrowRight", "ArrowDown"] * 4]:
            page.keyboard.press(key)
        settle(page)
        page.screenshot(path=folder / "page.png")
    for name, made in {"report": folder / "page.png", "reasons": image.with_suffix(".reasons.png")}.items():
        Image.open(made).convert("RGB").save(IMAGES / f"{name}.jpg", quality=60, subsampling=0, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        draw(Path(temporary))
