"""Run `scripts/benchmark.py`, by default with the sections on the classical models."""

from benchmarks.sections import main

if __name__ == "__main__":
    raise SystemExit(main(default=["birds", "palms", "nuclei", "neon", "discs", "colony", "optimisers", "contrasts"]))
