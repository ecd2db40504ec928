"""Measure the models that need no training, each beside its baseline. Times are CPU seconds.

python scripts/benchmark_classical.py --data SHARED_DATA --obj-mpp OTHER_VENV/bin/mpp_detector_cli [palms colony ...]
"""

import os
from argparse import Namespace
from pathlib import Path

from benchmarks import classical_accuracy as accuracy
from benchmarks import classical_contrasts as contrasts
from benchmarks import classical_optimisers as optimisers
from benchmarks import classical_speed as speed
from benchmarks.sections import Section, run_sections, section_parser

SECTIONS: dict[str, Section] = {
    "birds": accuracy.birds,
    "palms": accuracy.palms,
    "nuclei": accuracy.nuclei,
    "neon": accuracy.neon,
    "discs": speed.against_obj_mpp,
    "colony": speed.large_colony,
    "optimisers": optimisers.at_equal_time,
    "contrasts": contrasts.table,
}


def lacks_data(section: Section, options: Namespace) -> str:
    lacking = section.__module__ in (accuracy.__name__, contrasts.__name__) and not options.data.is_dir()
    return f"there is no real data in {options.data}; give --data" if lacking else ""


if __name__ == "__main__":
    parser = section_parser(__doc__, SECTIONS)
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("PP_EBM_DATA", "../shared/data")))
    parser.add_argument("--split", default="test", help="of the palms and the nuclei; tune on train")
    parser.add_argument("--obj-mpp", type=Path, help="mpp_detector_cli, in an environment that has obj-mpp 2024.1")
    parser.add_argument("--models", nargs="*", default=list(optimisers.SCENES), help="whose optimisers to compare")
    run_sections(parser, SECTIONS, lacks_data)
