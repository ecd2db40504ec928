"""Run `scripts/benchmark.py forms` under its released name."""

import sys

from benchmarks.sections import main

if __name__ == "__main__":
    raise SystemExit(main(["forms", *sys.argv[1:]]))
