"""What runs on a Dask worker. It loads the model once, opens each image itself, and runs the one tile function."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch

from pp_ebm.inference.candidates import Candidates
from pp_ebm.inference.detector import Detector
from pp_ebm.inference.tiled_image import TiledImage
from pp_ebm.inference.tiling import Tile
from pp_ebm.io.rasters import Location
from pp_ebm.jobs.fingerprint import describe_with_code, differences
from pp_ebm.jobs.options import DetectOptions, DetectorConfig
from pp_ebm.jobs.run import ClusterError
from pp_ebm.utils.errors import UserError

KEPT = 4
"""Models, and open images. Several commands may share a worker."""
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class WorkerConfig:
    """The same for every tile of a run. `run` tells it from other runs on the same workers."""

    run: str
    detector_config: DetectorConfig
    detect_options: DetectOptions
    fingerprint: dict[str, str]
    device: str
    threads: int | None
    shares_machine: bool
    """Whether the workers are numbered and all see the same GPUs."""


_lock = threading.RLock()
"""A worker with two threads reads one tile while it computes another."""
_detectors: dict[object, Detector] = {}
_tiled_images: dict[object, TiledImage] = {}


def attempt(task: Callable[..., object], *arguments: object) -> object:
    """Our own errors go back as results: Dask would log each with a traceback, and may change its type."""
    try:
        return task(*arguments)
    except UserError as error:
        return type(error)(str(error))


def device_kind(config: WorkerConfig) -> str:
    return _detector(config).device.type


def detect_tile(config: WorkerConfig, image: Location, layout: str, tile: Tile) -> Candidates | None:
    detector = _detector(config)
    tiled_image = _kept(_tiled_images, (config.run, image), lambda: detector.open(image, **config.detect_options))
    if layout_of(tiled_image) != layout:
        raise UserError(f"{image}: a worker finds another image at this path. Put it on a disk that all share.")
    window = tiled_image.read(tile)
    with _lock:
        return tiled_image.detect_tile(tile, window)


def layout_of(tiled_image: TiledImage) -> str:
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
    """The workers of one machine take its GPUs in turn."""
    return f"cuda:{number % gpus}" if asked in ("auto", "cuda") and gpus and isinstance(number, int) else asked


def _detector(config: WorkerConfig) -> Detector:
    if config.threads:
        torch.set_num_threads(config.threads)
    return _kept(_detectors, (config.device, *config.fingerprint.values()), lambda: _load(config))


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


def _kept(cache: dict[object, Kept], key: object, make: Callable[[], Kept]) -> Kept:
    with _lock:
        cache[key] = cache.pop(key) if key in cache else make()
        if len(cache) > KEPT:
            del cache[next(iter(cache))]  # not closed, as another thread may still read it
        return cache[key]
