"""Small models and maps that several test files share. Sharing them keeps the number of kernels to compile low."""

import math
import re
from pathlib import Path

import pytest
import torch

from pp_ebm.cli import simulate as _  # noqa: F401 (registers the resolver that simulate_config needs)
from pp_ebm.cli.config import load_config
from pp_ebm.cli.values import plain
from pp_ebm.data.loading import synthetic_sample
from pp_ebm.data.preprocessing import Preprocessing
from pp_ebm.energy import Energy
from pp_ebm.io.rasters.resampling import WorkingScale
from pp_ebm.sampling import Sampler, checks
from pp_ebm.sampling.temperature import random_objects
from pp_ebm.shapes import Rectangle

on_each_device = pytest.mark.parametrize("device", ["cpu", *(["cuda"] if torch.cuda.is_available() else [])])

GUIDE = Path(__file__).parents[1] / "docs" / "extending.md"
MARKS = {"width": {"low": 3, "high": 7, "log": True}, "length": {"low": 6, "high": 14, "log": True}}


def every_term(device="cpu"):
    """Rectangles under every kind of term, with tables that are not flat."""
    generator = torch.Generator().manual_seed(1)
    terms = {
        "constant": {"weight": 3.0},
        "position": {"weight": 0.7, "threshold": 0.3},
        "presence": {"weight": 0.3},
        **{name: {"type": "mark", "mark": name, "weight": 0.6} for name in ("width", "length", "angle")},
        "ratio": {},
        "area": {"weight": 0.5},
        "area_ratio": {},
        "size_table": {"table": torch.randn(4, 2, generator=generator).mul(0.3).tolist()},
        "overlap": {"weight": 2.0, "allowed": 0.05},
        "summed_overlap": {"weight": 3.0, "allowed": 0.1},
        "alignment": {"offset": 0.4},
        "repulsion": {"threshold": 0.1},
        "attraction": {"threshold": 0.2},
        "no_neighbour": {"weight": 0.8, "reach": 9},
        "crowd": {"reach": 20, "table": torch.randn(5, 3, generator=generator).mul(0.3).tolist()},
        "pair_table": {"reach": 20, "table": torch.randn(4, 4, 3, generator=generator).tolist()},
    }
    return Energy.from_config({"shape": "rectangle", "marks": MARKS, "terms": terms}).to(device)


def rough_maps(images=2, width=70, height=50, device="cpu"):
    return checks.rough_maps(images, width, height, marks=3).to(device)


def scattered(energy, maps, counts, seed=0):
    return random_objects(energy, maps, torch.tensor(counts), torch.Generator().manual_seed(seed))


def strauss(beta=0.008, gamma=0.3, radius=8):
    terms = {"constant": {"weight": -math.log(beta)}, "strauss": {"weight": -math.log(gamma), "reach": radius}}
    return Energy.from_config({"shape": "point", "terms": terms})


def simulate_config(*options):
    return plain(load_config("simulate", options))


def every_move(**settings):
    return Sampler.from_config(simulate_config()["sampler"] | settings)


def z_scores(sample, mean, sd, size):
    """Of the sample's column means, against a reference of that mean, spread and size."""
    return (sample.mean(0) - mean) / (sample.var(0) / len(sample) + sd**2 / size).sqrt()


def guide_examples():
    return re.findall(r"```python\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)


def synthetic_scene(size, seed):
    return Preprocessing(Rectangle, ["vehicle"], None, WorkingScale()).images([synthetic_sample(size, seed)], None)[0]
