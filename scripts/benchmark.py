"""Run sections of the benchmark, which are the source of the figures in the docs.

    python scripts/benchmark.py SECTION... --data DATA

`--help` lists the sections. With none named, those on the speed and memory of the trained model and the sampler run.
"""

from benchmarks.sections import main

if __name__ == "__main__":
    raise SystemExit(main())
