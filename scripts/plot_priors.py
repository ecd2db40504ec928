"""Run `scripts/figures.py priors` under its released name."""

import sys

from figures import main

if __name__ == "__main__":
    raise SystemExit(main(["priors", *sys.argv[1:]]))
