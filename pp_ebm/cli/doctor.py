"""Check each device: that its kernels are right, that it agrees with the CPU, and how fast it is.

  pp-ebm doctor

It takes about a minute the first time, while the kernels compile, and exits with 1 if a check fails.
"""

import math
import time
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np
import torch

from pp_ebm.data.synthetic import car_park
from pp_ebm.energy import Energy, Maps
from pp_ebm.inference.detector import Detector
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.checks import disagreement
from pp_ebm.sampling.temperature import random_objects
from pp_ebm.utils.errors import UserError

STRAUSS = {
    "shape": "point",
    "terms": {"constant": {"weight": -math.log(0.008)}, "strauss": {"weight": -math.log(0.3), "reach": 8}},
}
STRAUSS_MEAN, STRAUSS_SD, STRAUSS_SAMPLES = 70.1405, 6.4403, 4000
"""These describe the count in a window of 128² pixels, and come from perfect simulation with spatstat."""
CHAINS = 400


def main(argv: list[str]) -> int:
    if argv:
        raise UserError(f"Unknown option {argv[0]!r}: doctor takes none.")
    print(f"torch {torch.__version__}, warp {version('warp-lang')}, {torch.get_num_threads()} CPU threads")
    gpus = {f"cuda:{k}": torch.cuda.get_device_name(k) for k in range(torch.cuda.device_count())}
    if not gpus:
        print("torch finds no CUDA device, so only the CPU is checked.")
    image, _ = car_park((320, 320), seed=0)
    on_cpu = Detector.load(device="cpu")(image).centres
    passed = True
    for device, name in ({"cpu": ""} | gpus).items():
        print(device, name)
        for good, line in _checks(device, image, on_cpu):
            print("  ok    " if good else "  FAILED", line)
            passed &= good
    return 0 if passed else 1


def _checks(device: str, image: np.ndarray, on_cpu: np.ndarray) -> Iterator[tuple[bool, str]]:
    detector = Detector.load(device=device)
    yield _kernels(detector, image)
    yield _distribution(device)
    yield _detections(detector, image, on_cpu)


def _kernels(detector: Detector, image: np.ndarray) -> tuple[bool, str]:
    """Check that the kernels' energies and gradients agree with those of torch."""
    with detector.open(image[:96, :96]) as tiled_image:
        maps, energy = tiled_image.maps(tiled_image.read(tiled_image.tiles[0])), tiled_image.pipeline.energy
        chains = tiled_image.pipeline.sampler.start(energy, maps)
    chains.run(4)  # random objects would break the hard core, whose huge energy rounds the rest away
    added = random_objects(energy, maps, torch.tensor([200]), torch.Generator().manual_seed(0))
    errors = disagreement(energy, maps, chains.objects(), added)
    error, gradient = float(errors.energy.max()), float(errors.gradient.quantile(0.95))
    return (
        error < 1e-3 and gradient < 1e-2,
        f"kernels against torch: energy within {error:.0e}, gradient {gradient:.0e}",
    )


def _distribution(device: str) -> tuple[bool, str]:
    """Check the sampler's mean count on a Strauss process against the reference, and measure its speed."""
    chains = Sampler().start(Energy.from_config(STRAUSS), Maps.blank(128, 128, 0.005, device), CHAINS)
    chains.run(20)
    start = time.perf_counter()
    history = chains.run(20)
    speed = int(history.tried.sum()) / (time.perf_counter() - start)
    mean = float(history.count[-1].double().mean())
    good = abs(mean - STRAUSS_MEAN) < 4 * STRAUSS_SD * math.sqrt(1 / CHAINS + 1 / STRAUSS_SAMPLES)
    return (
        good,
        f"Strauss process: {mean:.1f} points for a true {STRAUSS_MEAN:.1f}, at {speed / 1e6:.1f} M moves per second",
    )


def _detections(detector: Detector, image: np.ndarray, on_cpu: np.ndarray) -> tuple[bool, str]:
    """Check that the device finds the same vehicles as the CPU, and time it after a warm-up run."""
    detector(image)
    start = time.perf_counter()
    centres = detector(image).centres
    seconds = time.perf_counter() - start
    shared = int((np.linalg.norm(on_cpu[:, None] - centres, axis=2) < 1).any(1).sum())
    good = shared >= 0.97 * max(len(on_cpu), len(centres), 1)
    return (
        good,
        f"detection: {len(centres)} vehicles, {shared} of the CPU's {len(on_cpu)} among them, in {seconds:.2f} s",
    )
