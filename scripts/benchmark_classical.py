"""Measure the models that need no training, each beside its baseline. Times are CPU seconds.

python scripts/benchmark_classical.py --data SHARED_DATA --obj-mpp OTHER_VENV/bin/mpp_detector_cli [palms colony ...]
"""

import argparse
import os
from pathlib import Path

from benchmarks import classical_accuracy as accuracy
from benchmarks import classical_contrasts as contrasts
from benchmarks import classical_optimisers as optimisers
from benchmarks import classical_speed as speed

SECTIONS = {
    "birds": accuracy.birds,
    "palms": accuracy.palms,
    "nuclei": accuracy.nuclei,
    "neon": accuracy.neon,
    "discs": speed.against_obj_mpp,
    "colony": speed.large_colony,
    "optimisers": optimisers.at_equal_time,
    "contrasts": contrasts.table,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: {' '.join(SECTIONS)}")
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("PP_EBM_DATA", "../shared/data")))
    parser.add_argument("--split", default="test", help="of the palms and the nuclei; tune on train")
    parser.add_argument("--obj-mpp", type=Path, help="mpp_detector_cli, in an environment that has obj-mpp 2024.1")
    parser.add_argument("--models", nargs="*", default=list(optimisers.SCENES), help="whose optimisers to compare")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    for name in options.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        if SECTIONS[name].__module__ in (accuracy.__name__, contrasts.__name__) and not options.data.is_dir():
            print(f"  skipped: there is no real data in {options.data}; give --data")
            continue
        for line in SECTIONS[name](options):
            print(" ", line, flush=True)
