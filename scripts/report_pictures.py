"""Run `scripts/figures.py report` under its released name."""

import sys

from figures import main

if __name__ == "__main__":
    raise SystemExit(main(["report", *sys.argv[1:]]))
