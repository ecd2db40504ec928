"""Says what was read, before training starts."""

import re
import shlex
from collections.abc import Iterable, Sequence

import numpy as np

from pp_ebm.data.scene import Scene
from pp_ebm.data.survey import class_counts
from pp_ebm.io.rasters import open_raster
from pp_ebm.learning.run import Run
from pp_ebm.report.labels import write_labels


def brief(run: Run) -> None:
    counts, parts, energy = class_counts(run.samples), run.scenes, run.new_energy()
    difficult = sum(int(sample.labels.difficult.sum()) for sample in run.samples)
    print(f"Read {len(run.samples)} images with {sum(counts.values())} labels, {difficult} of them flagged difficult.")
    merging = f"; {merging_option(counts)} would merge them" if len(counts) > 1 else ""
    print("  classes: " + ", ".join(f"{name} {count}" for name, count in counts.items()) + merging)
    print(f"  bands: {_bands(run)}\n  working scale: {_scale(run)}")
    ranges = [f"{name} {r.low:g} to {r.high:g}" for name, r in energy.space.marks.items() if r.log]
    print(f"  shape: {', '.join([energy.space.shape.name, *ranges])}; neighbours within {energy.reach:g} working px")
    sizes = [_size(parts[part]) for part in ("train", "held_out")]
    print(f"  scenes: {sizes[0]} train the network, and {sizes[1]} are held out for the priors and the threshold")
    write_labels(parts["train"], energy.space.shape, run.output / "labels.png")
    print("Check the labels in", run.output / "labels.png", flush=True)


def merging_option(names: Iterable[str]) -> str:
    """As it is typed in a shell. In Hydra's quotes, a backslash is special only before a quote."""
    quoted = (re.sub(r'(\\*)"', r'\1\1\\"', f'{name}"').removesuffix('\\"') for name in names)
    return shlex.quote("classes={object:[" + ",".join(f'"{name}"' for name in quoted) + "]}")


def _size(scenes: Sequence[Scene]) -> str:
    """An object that a cut runs through is in both pieces, and difficult in one."""
    return f"{len(scenes)} with {sum(int((~scene.difficult).sum()) for scene in scenes)} objects"


def _bands(run: Run) -> str:
    with open_raster(run.samples[0].image, "all") as raster:
        used, present = len(run.scenes["train"][0].pixels), raster.band_count
    return f"{used}" + f" of {present}; bands=all would use every one" * (used < present)


def _scale(run: Run) -> str:
    scale = run.reading.scale
    size = "unknown metres a pixel (data.gsd= would let the model take other resolutions)"
    side = np.median([min(scene.pixels.shape[1:]) for scene in run.scenes["train"]])
    return f"×{scale.factor:g}, so scenes of about {side:.0f} px at {f'{scale.gsd:g} m a pixel' if scale.gsd else size}"
