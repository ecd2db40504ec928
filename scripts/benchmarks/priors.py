"""Measure what the neighbour priors add where the network is poor, by runs of `+experiment=priors`."""

import contextlib
import io
import json
import shutil
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks.sections import section
from pp_ebm.cli.train import main as train

BRIEF = ["start_from=null", "stages=[network,comparison]", "network.steps=300", "network.batch=8", "network.patch=48"]
ONE_IMAGE_IN = 40


def few_labels(dota: Path, folder: Path) -> Path:
    """Copy a few of the training images, and all of val, to a folder, and return it."""
    for image in sorted((dota / "train" / "images").iterdir())[::ONE_IMAGE_IN]:
        for path in (image, dota / "train" / "labelTxt" / f"{image.stem}.txt"):
            (folder / path.parent.relative_to(dota)).mkdir(parents=True, exist_ok=True)
            shutil.copy(path, folder / path.relative_to(dota))
    shutil.copytree(dota / "val", folder / "val", dirs_exist_ok=True)
    return folder


@section("priors", needs="dota05/train")
def priors(options: Namespace) -> Iterator[str]:
    """Fit the vehicles' energy without and with its neighbour priors: under heavy noise, and on two poor networks."""
    whole, few = (f"data.root={root}" for root in (options.dota, few_labels(options.dota, options.output / "few")))
    conditions = {
        "heavy noise": [whole, "fit.noise=[0.6]", "evaluation.noise=[0.6]"],
        "weak network": [whole, *BRIEF, "network.pretrained=false"],
        "few labels": [few, *BRIEF, "data.hold_out_one_in=3"],
    }
    for name, changes in conditions.items():
        output = options.output / name.replace(" ", "_")
        with contextlib.redirect_stdout(io.StringIO()):
            train(["+experiment=priors", "fit.steps=60", f"output={output}", *changes])
        cells = json.loads((output / "comparison.json").read_text())
        gains = ("{ap:.3f}, {difference:+.3f} ({low:+.3f}, {high:+.3f})".format(**cell) for cell in cells[2:])
        yield f"| {name} | {cells[0]['ap']:.3f} / {cells[1]['ap']:.3f} | {' | '.join(gains)} |"
