"""Compare the networks of several vehicle models by their peaks alone, which needs no energy and no calibration."""

import dataclasses
from argparse import Namespace, _ArgumentGroup
from collections.abc import Iterator

import numpy as np
from PIL import Image

from benchmarks.degraded import degraded
from benchmarks.sections import section
from pp_ebm import Detector
from pp_ebm.evaluation import average_precision, match
from pp_ebm.io.labels import read_labelled
from pp_ebm.models.trained import TrainedModel

CONDITIONS = ("as they are", "blur of σ 1.2", "noise of σ 0.3", "shade")


def add_options(parser: _ArgumentGroup) -> None:
    parser.add_argument("--networks", nargs="*", default=["vehicles"], help="the model folders to compare")


@section("networks", needs="dota05/val")
def networks(options: Namespace) -> Iterator[str]:
    """Give the AP of `localmax` at IoU 0.25 / 0.5 on dota05/val, clean and degraded, for each of --networks."""
    samples = read_labelled(options.dota / "val")
    images = [np.asarray(Image.open(each.path).convert("RGB")) for each in samples]
    copies = [[degraded(image, name) for image in images] for name in CONDITIONS]
    yield f"| Model | {' | '.join(CONDITIONS)} |"
    yield "| --- " * (1 + len(CONDITIONS)) + "|"
    for name in options.networks:
        detector = Detector(dataclasses.replace(TrainedModel.load(name), calibrations={}), "localmax")
        cells = []
        for each in copies:
            pairs = [(found.candidates(), sample.labels) for found, sample in zip(detector(each), samples, strict=True)]
            matches = ([match(found.outlines, found.scores, own, iou) for found, own in pairs] for iou in (0.25, 0.5))
            cells.append(" / ".join(f"{average_precision(part):.3f}" for part in matches))
        yield f"| {name} | {' | '.join(cells)} |"
