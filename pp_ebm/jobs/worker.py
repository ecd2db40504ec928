"""What runs on a Dask worker. It loads the model once, opens each image itself, and runs the one tile function."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import torch

from pp_ebm.detection.candidates import Candidates
from pp_ebm.detection.detector import Detector
from pp_ebm.detection.scene import Scene
from pp_ebm.detection.tiling import Tile
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import Location
from pp_ebm.jobs.fingerprint import describe_with_code, differences
from pp_ebm.jobs.request import Recipe
from pp_ebm.jobs.run import ClusterError

KEPT = 4
"""Models, and open images. Several commands may share a worker."""
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Orders:
    """The same for every tile of a run. `run` tells it from other runs on the same workers."""

    run: str
    recipe: Recipe
    reading: dict[str, Any]
    fingerprint: dict[str, str]
    device: str
    threads: int | None
    shares_machine: bool
    """Whether the workers are numbered and all see the same GPUs."""


_lock = threading.RLock()
"""A worker with two threads reads one tile while it computes another."""
_detectors: dict[object, Detector] = {}
_scenes: dict[object, Scene] = {}


def attempt(task: Callable[..., object], *arguments: object) -> object:
    """Our own errors go back as results: Dask would log each with a traceback, and may change its type."""
    try:
        return task(*arguments)
    except UserError as error:
        return type(error)(str(error))


def device_kind(orders: Orders) -> str:
    return _detector(orders).device.type


def find(orders: Orders, image: Location, layout: str, tile: Tile) -> Candidates | None:
    detector = _detector(orders)
    scene = _kept(_scenes, (orders.run, image), lambda: Scene(detector, image, **orders.reading))
    if layout_of(scene) != layout:
        raise UserError(f"{image}: a worker finds another image at this path. Put it on a disk that all share.")
    window = scene.read(tile)
    with _lock:
        return scene.find(tile, window)


def layout_of(scene: Scene) -> str:
    view = scene.setup.view.frame
    return repr((scene.frame.width, scene.frame.height, scene.frame.transform, view.width, view.height))


def own_device(asked: str, number: object, gpus: int) -> str:
    """The workers of one machine take its GPUs in turn."""
    return f"cuda:{number % gpus}" if asked in ("auto", "cuda") and gpus and isinstance(number, int) else asked


def _detector(orders: Orders) -> Detector:
    if orders.threads:
        torch.set_num_threads(orders.threads)
    return _kept(_detectors, (orders.device, *orders.fingerprint.values()), lambda: _load(orders))


def _load(orders: Orders) -> Detector:
    from distributed import get_worker

    logging.getLogger("pp_ebm").setLevel(logging.ERROR)  # the command has given each warning already
    number = get_worker().name if orders.shares_machine else None
    try:
        detector = orders.recipe.load(own_device(orders.device, number, torch.cuda.device_count()))
    except UserError as error:
        raise ClusterError(f"On a worker: {error}") from None
    if changed := differences(describe_with_code(detector, orders.recipe.plugins), orders.fingerprint):
        raise ClusterError(f"A worker differs in: {changed}. Give all the same files, and start them again.")
    return detector


def _kept(cache: dict[object, Kept], key: object, make: Callable[[], Kept]) -> Kept:
    with _lock:
        cache[key] = cache.pop(key) if key in cache else make()
        if len(cache) > KEPT:
            del cache[next(iter(cache))]  # not closed, as another thread may still read it
        return cache[key]
