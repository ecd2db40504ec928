"""Run `scripts/benchmark.py results` under its released name."""

import sys

from benchmarks.sections import main

if __name__ == "__main__":
    raise SystemExit(main(["results", *sys.argv[1:]]))
