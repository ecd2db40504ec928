"""Reads the labelled images of a split from folders, or generates synthetic ones."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import torch

from pp_ebm.data.synthetic import car_park
from pp_ebm.io.labels import Labels, read_labelled
from pp_ebm.io.labels.labels import LabelledImage
from pp_ebm.io.labels.to_pixels import Classes
from pp_ebm.shapes import Rectangle
from pp_ebm.utils.errors import UserError

FOLDERS = {"train": r"train(ing)?\d*", "val": r"val(id|idation)?\d*", "test": r"test(ing)?\d*"}
"""Each split's folder name matches its pattern here, ignoring case."""


def read_split(data: Mapping[str, Any], split: str, classes: Classes) -> list[LabelledImage]:
    """Read one split of the data that the config's `data` section names. A split that is absent gives an empty list."""
    if data["synthetic"] and not data["root"]:
        first, count = [*FOLDERS].index(split) * 10**6, data["synthetic"].get(split, 0)
        return [synthetic_sample(data["synthetic"]["size"], seed) for seed in range(first, first + count)]
    return _images_of(data_root(data), split, classes)


def _images_of(root: Path, split: str, classes: Classes) -> list[LabelledImage]:
    """Read a split from a folder such as `train/`, or `images/train/` as in YOLO's layout.

    If the root has neither, all of its images are for training.
    """
    if _folder(root, "train"):
        return read_labelled(folder, classes) if (folder := _folder(root, split)) else []
    if _folder(root / "images", "train"):
        folder = _folder(root / "images", split)
        return [each for each in read_labelled(root, classes) if folder in each.path.parents] if folder else []
    return read_labelled(root, classes) if split == "train" else []


def _folder(parent: Path, split: str) -> Path | None:
    folders = sorted(each for each in parent.iterdir() if each.is_dir()) if parent.is_dir() else []
    named = [folder for folder in folders if re.fullmatch(FOLDERS[split], folder.name, re.IGNORECASE)]
    if len(named) > 1:
        raise UserError(f"{parent}: both {named[0].name} and {named[1].name} look like its {split} split. Rename one.")
    return named[0] if named else None


def data_root(data: Mapping[str, Any]) -> Path:
    """Return `data.root`, or without one the first of `data.usual_places` that exists."""
    places = [Path(place).expanduser() for place in ([data["root"]] if data["root"] else data["usual_places"])]
    for place in places:
        if place.exists():
            return place
    missing = f"There is no data in {' or '.join(map(str, places))}" if places else "No data is named"
    raise UserError(
        f"{missing}. Give data.root=DIR, prepare DOTA as data/README.md says, or try +experiment=synthetic, "
        "which needs none."
    )


def synthetic_sample(size: int, seed: int) -> LabelledImage:
    pixels, rows = car_park((size, size), seed)
    polygons = shapely.polygons(Rectangle.from_rows(torch.from_numpy(rows)).outline().numpy())
    labels = Labels(polygons, np.full(len(rows), "vehicle"), np.zeros(len(rows), bool))
    return LabelledImage(Path(name := f"synthetic-{seed}"), labels, name, pixels)
