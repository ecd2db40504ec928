"""Measure speed and memory, each beside its baseline. Run it on a machine that does nothing else.

python scripts/benchmark.py --data DOTA05 --yolo-python OTHER_VENV/bin/python [strauss threads ...]
"""

import os
from pathlib import Path

from benchmarks import commands, page, pipeline, sampler, scenes, seams
from benchmarks.sections import Section, run_sections, section_parser

SECTIONS: dict[str, Section] = {
    "strauss": sampler.against_spatstat,
    "threads": sampler.threads,
    "area": sampler.area,
    "scenes": commands.scenes,
    "start": commands.start_up,
    "large": commands.large_image,
    "pipeline": pipeline.against_localmax,
    "yolo": pipeline.against_yolo,
    "page": page.frame_times,
    "memory": scenes.memory,
    "striped": scenes.striped,
    "workers": scenes.workers,
    "million": scenes.million,
    "seams": seams.against_whole,
}

if __name__ == "__main__":
    parser, shared = section_parser(__doc__, SECTIONS), Path(os.environ.get("PP_EBM_DATA", "../shared/data"))
    parser.add_argument("--data", type=Path, default=shared / "dota05", help="the folder that holds test/")
    parser.add_argument("--yolo-python", type=Path, help="the Python of an environment that has ultralytics")
    parser.add_argument("--scale", type=float, default=1, help="of the sides of the scenes, from `memory` on")
    run_sections(parser, SECTIONS)
