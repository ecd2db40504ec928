"""Holds the code that runs on a Dask worker, which loads the model once, opens each image itself and runs tiles."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch

from pp_ebm.inference.candidates import Candidates
from pp_ebm.inference.detector import Detector
from pp_ebm.inference.image_scale import ImageScale
from pp_ebm.inference.tiled_image import TiledImage
from pp_ebm.inference.tiling import Tile
from pp_ebm.io.rasters import Location
from pp_ebm.jobs.fingerprint import describe_with_code, differences
from pp_ebm.jobs.options import DetectOptions, DetectorConfig
from pp_ebm.jobs.run import ClusterError
from pp_ebm.utils.errors import UserError

CACHE_SIZE = 4
"""A worker keeps this many models, and as many open images, since several commands may share it."""
Cached = TypeVar("Cached")


@dataclass(frozen=True)
class WorkerConfig:
    """Holds the settings that every tile of a run shares. `run` tells it from other runs on the same workers."""

    run: str
    detector_config: DetectorConfig
    detect_options: DetectOptions
    fingerprint: dict[str, str]
    device: str
    threads: int | None
    shares_machine: bool
    """This is true if the workers are numbered and all see the same GPUs."""


_lock = threading.RLock()
"""This guards the caches and detection but not reading, so one thread can read a tile while another computes."""
_detectors: dict[object, Detector] = {}
_tiled_images: dict[object, TiledImage] = {}


def attempt(task: Callable[..., object], *arguments: object) -> object:
    """Run a task, and return a `UserError` as its result instead of raising it.

    Dask would log a raised error with a traceback, and may change its type.
    """
    try:
        return task(*arguments)
    except UserError as error:
        return type(error)(str(error))


def device_kind(config: WorkerConfig) -> str:
    return _detector(config).device.type


def detect_tile(config: WorkerConfig, image: Location, layout: str, scale: ImageScale, tile: Tile) -> Candidates | None:
    detector = _detector(config)
    options = config.detect_options
    tiled_image = _cached(_tiled_images, (config.run, image), lambda: detector.open(image, **options, scale=scale))
    if layout_of(tiled_image) != layout:
        raise UserError(f"{image}: a worker finds another image at this path. Put it on a disk that all share.")
    window = tiled_image.read(tile)
    with _lock:
        return tiled_image.detect_tile(tile, window)


def layout_of(tiled_image: TiledImage) -> str:
    """Describe an image's size and georeferencing, to check that a worker has opened the same image."""
    working_raster = tiled_image.pipeline.working_raster.frame
    return repr(
        (
            tiled_image.frame.width,
            tiled_image.frame.height,
            tiled_image.frame.transform,
            working_raster.width,
            working_raster.height,
        )
    )


def own_device(asked: str, number: object, gpus: int) -> str:
    """Return the device of worker `number`. The workers of one machine are assigned its GPUs in turn."""
    return f"cuda:{number % gpus}" if asked in ("auto", "cuda") and gpus and isinstance(number, int) else asked


def _detector(config: WorkerConfig) -> Detector:
    if config.threads:
        torch.set_num_threads(config.threads)
    return _cached(_detectors, (config.device, *config.fingerprint.values()), lambda: _load(config))


def _load(config: WorkerConfig) -> Detector:
    from distributed import get_worker

    logging.getLogger("pp_ebm").setLevel(logging.ERROR)  # the command has given each warning already
    number = get_worker().name if config.shares_machine else None
    try:
        detector = config.detector_config.load(own_device(config.device, number, torch.cuda.device_count()))
    except UserError as error:
        raise ClusterError(f"On a worker: {error}") from None
    if changed := differences(describe_with_code(detector, config.detector_config.plugins), config.fingerprint):
        raise ClusterError(f"A worker differs in: {changed}. Give all the same files, and start them again.")
    return detector


def _cached(cache: dict[object, Cached], key: object, make: Callable[[], Cached]) -> Cached:
    """Return a cached value, making it if needed and evicting the least recently used one."""
    with _lock:
        cache[key] = cache.pop(key) if key in cache else make()
        if len(cache) > CACHE_SIZE:
            del cache[next(iter(cache))]  # not closed, as another thread may still read it
        return cache[key]
