"""Compare the shipped models' accuracy with their networks in int8 and in float."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks.sections import section
from pp_ebm import Detector
from pp_ebm.evaluation import average_precision, match
from pp_ebm.io.labels import read_labelled
from pp_ebm.models.trained import TrainedModel


def _compare(model: str, folder: Path) -> Iterator[str]:
    if TrainedModel.load(model).int8 is None:
        yield f"skipped: {model} runs only in float"
        return
    images = read_labelled(folder)
    for name, int8 in (("int8", True), ("float", False)):
        detector = Detector.load(model, device="cpu", int8=int8)
        found = [detector(image.path) for image in images]
        pairs = [(each.candidates(), image.labels) for each, image in zip(found, images, strict=True)]
        aps = (
            average_precision([match(each.polygons(), each.scores, labels, iou) for each, labels in pairs])
            for iou in (0.25, 0.5)
        )
        yield f"{name}: {sum(map(len, found))} objects, AP at IoU 0.25 / 0.5 {' / '.join(f'{ap:.4f}' for ap in aps)}"


@section("int8", needs="dota05/test")
def vehicles(options: Namespace) -> Iterator[str]:
    """Detect the vehicles of dota05 with the network in int8 and in float."""
    yield from _compare(options.vehicles, options.dota / options.split)


@section("int8_palms", needs="palms/test")
def palms(options: Namespace) -> Iterator[str]:
    """Detect the test palms with the network in int8 and in float."""
    yield from _compare("palms", options.data / "palms" / "test")
