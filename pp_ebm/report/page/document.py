"""Puts the page's markup, style, script and data into one file."""

import base64
import hashlib
import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from pp_ebm.inference.tiled_image import TiledImage
from pp_ebm.report.overlay import shown_bounds
from pp_ebm.report.page.maps import energy_maps
from pp_ebm.report.page.objects import describe_objects
from pp_ebm.report.page.pyramid import pyramid
from pp_ebm.results.detections import Detections

SCRIPTS = (
    "dom", "objects", "review", "labels", "camera", "pictures", "sheet", "outlines", "viewer", "gestures",
    "summary", "inspector", "layers", "keys", "main",
)  # fmt: skip
"""The scripts are concatenated in this order, and share one scope."""


def write_page(found: Detections, tiled_image: TiledImage, path: Path) -> None:
    """Write the page of the `html` format."""
    image, objects = _describe_image(tiled_image), describe_objects(found)
    levels = pyramid(tiled_image.raster, image["bounds"])
    # The browser stores review decisions under this key, so they are restored only for the same objects and picture.
    key = _digest(json.dumps([image, objects, levels[-1]]))
    report = {"key": key, "image": image, "objects": objects, "levels": levels} | energy_maps(found, tiled_image)
    path.write_text(_document(report), "utf-8", newline="\n")


def _describe_image(tiled_image: TiledImage) -> dict[str, Any]:
    frame = tiled_image.frame
    return {
        "name": frame.name,
        "stem": Path(frame.name).stem,
        "width": frame.width,
        "height": frame.height,
        "bounds": [float(edge) for edge in shown_bounds(tiled_image)],
        "pixelSize": frame.pixel_size_um or frame.pixel_size,
        "unit": "µm" if frame.pixel_size_um else "m",
    }


def _document(report: dict[str, Any]) -> str:
    """Fill the page's template. Names appear only in the JSON, where `<` is escaped so none can end its element."""
    script = '"use strict";\n' + "\n".join(_asset(f"{name}.js") for name in SCRIPTS)
    data = json.dumps(report, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    parts = {"style": _asset("page.css"), "script": script, "script_digest": _digest(script), "data": data}
    return Template(_asset("page.html")).substitute(parts)


def _asset(name: str) -> str:
    return (files("pp_ebm.report.page") / "assets" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
