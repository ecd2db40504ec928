"""Run `scripts/benchmark.py uncertainty` under its released name."""

import sys

from benchmarks.sections import main

if __name__ == "__main__":
    raise SystemExit(main(["uncertainty", *sys.argv[1:]]))
