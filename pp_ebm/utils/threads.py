"""Keeps results the same on any number of CPU threads."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def one_thread() -> Iterator[None]:
    """Run the block on one CPU thread, so that its result does not depend on the number of threads.

    The last bits of a long sum depend on how threads divide it, and one bit can change the sampler's path.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
