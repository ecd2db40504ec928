"""The sections of `scripts/benchmark.py`. Each yields lines of text."""
