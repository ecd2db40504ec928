"""Measure speed and memory, each beside its baseline. Run it on a machine that does nothing else.

python scripts/benchmark.py --data DOTA05 --yolo-python OTHER_VENV/bin/python [strauss threads ...]
"""

import argparse
from pathlib import Path

from benchmarks import commands, page, pipeline, sampler

SECTIONS = {
    "strauss": sampler.against_spatstat,
    "threads": sampler.threads,
    "area": sampler.area,
    "scenes": commands.scenes,
    "start": commands.start_up,
    "large": commands.large_image,
    "pipeline": pipeline.against_localmax,
    "yolo": pipeline.against_yolo,
    "page": page.frame_times,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: {' '.join(SECTIONS)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data/dota05"), help="the folder that holds test/")
    parser.add_argument("--yolo-python", type=Path, help="the Python of an environment that has ultralytics")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    for name in options.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        for line in SECTIONS[name](options):
            print(" ", line, flush=True)
