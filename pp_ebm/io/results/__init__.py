"""Detections to files."""

from pp_ebm.io.results.atomic import WriteError, atomic_path, writing
from pp_ebm.io.results.sink import Sink

__all__ = ["Sink", "WriteError", "atomic_path", "writing"]
