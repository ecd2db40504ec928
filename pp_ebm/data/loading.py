"""Labelled images from folders, or from the generator, as their files have them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import torch

from pp_ebm.data.synthetic import car_park
from pp_ebm.errors import UserError
from pp_ebm.io.labels import Labels, read_labelled
from pp_ebm.io.labels.placing import Classes
from pp_ebm.shapes import Rectangle

FOLDERS = {"train": ("train",), "val": ("val", "valid"), "test": ("test",)}


class Sample(NamedTuple):
    name: str
    image: Path | np.ndarray
    labels: Labels


def read_split(data: Mapping[str, Any], split: str, classes: Classes) -> list[Sample]:
    """A split of the data that the config's `data` section names; empty if the data has no such split."""
    if data["synthetic"] and not data["root"]:
        first, count = [*FOLDERS].index(split) * 10**6, data["synthetic"].get(split, 0)
        return [synthetic_sample(data["synthetic"]["size"], seed) for seed in range(first, first + count)]
    root = data_root(data)
    places = [root / name for name in FOLDERS[split] if (root / name).is_dir()]
    if split != "train" and not (root / "train").is_dir():
        return []  # all of the root was trained on
    images = read_labelled(places[0] if places else root, classes) if places or split == "train" else []
    return [Sample(image.name, image.path, image.labels) for image in images]


def data_root(data: Mapping[str, Any]) -> Path:
    places = [Path(place).expanduser() for place in ([data["root"]] if data["root"] else data["usual_places"])]
    for place in places:
        if place.exists():
            return place
    missing = f"There is no data in {' or '.join(map(str, places))}" if places else "No data is named"
    raise UserError(
        f"{missing}. Give data.root=DIR, prepare DOTA as data/README.md says, or try +experiment=synthetic, "
        "which needs none."
    )


def synthetic_sample(size: int, seed: int) -> Sample:
    pixels, rows = car_park((size, size), seed)
    polygons = shapely.polygons(Rectangle.from_rows(torch.from_numpy(rows)).outline().numpy())
    labels = Labels(polygons, np.full(len(rows), "vehicle"), np.zeros(len(rows), bool))
    return Sample(f"synthetic-{seed}", pixels, labels)
