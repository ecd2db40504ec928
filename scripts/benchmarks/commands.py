"""Time whole commands as a user runs them, with the kernels cached."""

import functools
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measure import medians, run
from benchmarks.sections import section
from pp_ebm.data.synthetic import car_park

INFER = [sys.executable, Path(__file__).parents[2] / "infer.py"]


@section("scenes", needs="dota05/test/images", default=True)
def scenes(options: Namespace) -> Iterator[str]:
    """Time `infer.py` on the dota05 test images, with the default method against localmax."""
    images = options.dota / "test" / "images"
    with tempfile.TemporaryDirectory() as output:
        command = [*INFER, f"image={images}", f"output={output}"]
        default, localmax = medians([lambda: run(command), lambda: run([*command, "method=localmax"])], 2)
    yield f"{default:.2f} s against {localmax:.2f} s, {default / localmax:.2f} times"


@section("start", default=True)
def start_up(_: Namespace) -> Iterator[str]:
    """Time `infer.py` on a car park of 256², against importing torch."""
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(car_park((256, 256), 0)[0]).save(image := Path(folder) / "lot.png")
        commands = [*INFER, f"image={image}", f"output={folder}/found"], [sys.executable, "-c", "import torch"]
        infer, torch = medians([functools.partial(run, command) for command in commands], 3)
    yield f"{infer:.2f} s against {torch:.2f} s, {infer - torch:.2f} s more"


@section("large", default=True)
def large_image(_: Namespace) -> Iterator[str]:
    """Time `infer.py` on an image of 4096² that is car park all over."""
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(np.tile(car_park((512, 512), 0)[0], (8, 8, 1))).save(image := Path(folder) / "lot.tif")
        for method in ("marginal", "localmax"):
            usage = run([*INFER, f"image={image}", f"output={folder}/found", f"method={method}"])
            count = (Path(folder) / "found" / "summary.csv").read_text().splitlines()[1].split(",")[1]
            yield f"{method}: {count} vehicles in {usage.seconds:.1f} s and {usage.peak:.2f} GB"
