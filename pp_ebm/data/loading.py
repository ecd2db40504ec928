"""Labelled scenes from folders, or from the generator."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import torch

from pp_ebm.data.scene import Scene
from pp_ebm.data.synthetic import car_park
from pp_ebm.errors import UserError
from pp_ebm.io.labels import LabelledImage, Labels, read_labelled
from pp_ebm.io.rasters import open_raster
from pp_ebm.shapes import Rectangle, Shape

SPLITS = ("train", "val", "test")


def load_split(data: Mapping[str, Any], split: str, shape: type[Shape]) -> list[Scene]:
    """A split of the data that the config's `data` section names; empty if the data has no such split."""
    if data["synthetic"] and not data["root"]:
        first = SPLITS.index(split) * 10**6
        count = data["synthetic"].get(split, 0)
        return [synthetic_scene(data["synthetic"]["size"], seed, shape) for seed in range(first, first + count)]
    root = data_root(data)
    folder = root if split == "train" and not (root / "train").is_dir() else root / split
    return [_scene(image, shape) for image in read_labelled(folder, data["classes"])] if folder.is_dir() else []


def data_root(data: Mapping[str, Any]) -> Path:
    places = [Path(place).expanduser() for place in ([data["root"]] if data["root"] else data["usual_places"])]
    for place in places:
        if place.is_dir():
            return place
    missing = f"There is no data in {' or '.join(map(str, places))}" if places else "No data is named"
    raise UserError(
        f"{missing}. Give data.root=DIR, prepare DOTA as data/README.md says, or try +experiment=synthetic, "
        "which needs none."
    )


def synthetic_scene(size: int, seed: int, shape: type[Shape] = Rectangle) -> Scene:
    pixels, rows = car_park((size, size), seed)
    polygons = shapely.polygons(Rectangle.from_rows(torch.from_numpy(rows)).outline().numpy())
    labels = Labels(polygons, np.full(len(rows), "vehicle"), np.zeros(len(rows), bool))
    return Scene.of(f"synthetic-{seed}", torch.from_numpy(pixels).permute(2, 0, 1), labels, shape)


def _scene(image: LabelledImage, shape: type[Shape]) -> Scene:
    with open_raster(image.path) as raster:
        pixels, _ = raster.read(0, 0, raster.frame.width, raster.frame.height)
    return Scene.of(image.name, torch.from_numpy(pixels * 255).round().byte(), image.labels, shape)
