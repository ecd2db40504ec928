"""Time `Detector` on an array in memory: the network, the sampler and the scores, with no files."""

import functools
import json
import subprocess
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from PIL import Image

from benchmarks.measure import medians
from benchmarks.sections import section
from pp_ebm import Detector
from pp_ebm.data.synthetic import car_park
from pp_ebm.network import network

SIDE, PIECE = 1024, 256


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("--yolo-python", type=Path, help="the Python of an environment that has ultralytics")


def images(options: Namespace) -> dict[str, np.ndarray]:
    """Return a mosaic of the first test images that are large enough, if there are any, and a full car park."""
    made = {"car park": np.tile(car_park((512, 512), 0)[0], (2, 2, 1))}
    scenes = (np.array(Image.open(path).convert("RGB")) for path in sorted(options.dota.glob("test/images/*")))
    pieces = [scene[:PIECE, :PIECE] for scene in scenes if min(scene.shape[:2]) >= PIECE]
    if not pieces:
        return made
    return {"test scenes": np.resize(pieces, (4, 4, PIECE, PIECE, 3)).swapaxes(1, 2).reshape(SIDE, SIDE, 3)} | made


@section("pipeline", default=True)
def against_localmax(options: Namespace) -> Iterator[str]:
    """Time each quality and method against localmax, on 1024²."""
    detectors = {"localmax": Detector.load(method="localmax", device="cpu")}
    detectors |= {quality: Detector.load(quality=quality, device="cpu") for quality in ("fast", "default", "best")}
    detectors |= {"papangelou": Detector.load(method="papangelou", device="cpu")}
    for name, image in images(options).items():
        seconds = medians([functools.partial(detector, image) for detector in detectors.values()], 3)
        figures = (
            f"{key} {each:.2f} s ({each / seconds[0]:.2f})" for key, each in zip(detectors, seconds, strict=True)
        )
        yield f"{name}, {len(detectors['default'](image))} vehicles: {', '.join(figures)}"


@section("yolo", default=True)
def against_yolo(options: Namespace) -> Iterator[str]:
    """Time the whole pipeline on 1024² against the bare forward pass of YOLO26n-OBB."""
    if not options.yolo_python:
        yield "skipped: give --yolo-python"
        return
    detector, pictures = Detector.load(device="cpu"), images(options)
    for precision in ("float32", "bfloat16")[: 1 + network.has_bfloat16(detector.device)]:
        command = [options.yolo_python, Path(__file__).with_name("yolo.py"), precision, str(torch.get_num_threads())]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        plain, enlarged = json.loads(printed.splitlines()[-1])
        yield f"{precision}: YOLO {enlarged:.2f} s enlarged twice, {plain:.2f} s unenlarged"
        with mock.patch.object(network, "has_bfloat16", return_value=precision == "bfloat16"):
            for name, image in pictures.items():
                (seconds,) = medians([functools.partial(detector, image)], 3)
                yield f"  {name}: {seconds:.2f} s, {seconds / enlarged:.2f} and {seconds / plain:.2f} times those"
