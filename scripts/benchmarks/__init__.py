"""The sections of `scripts/benchmark.py` and their helpers. `sections.py` says how to add a section."""
