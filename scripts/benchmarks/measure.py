"""Measure the time and memory of functions and commands."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import torch

# A small process stands between, since a child's peak memory starts at its parent's.
GAUGE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)
"""


def medians(
    tasks: Sequence[Callable[[], object]], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Return each task's median seconds. The tasks take turns, after a round that warms the caches."""
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats + 1):
        for task, times in zip(tasks, seconds, strict=True):
            start = clock()
            task()
            times.append(clock() - start)
    return [statistics.median(times[1:]) for times in seconds]


class Usage(NamedTuple):
    """The wall time, CPU time and memory that a command used."""

    seconds: float
    cpu: float
    peak: float
    """The peak memory of the largest process, in GB."""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu:.1f} CPU s, {self.peak:.2f} GB"


def run(command: Sequence[object], threads: int | None = None) -> Usage:
    """Run a command to its end, and return what it used."""
    environment = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    done = subprocess.run([sys.executable, "-S", "-c", GAUGE, *map(str, command)], capture_output=True, env=environment)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr.decode()}")
    return Usage(*map(float, done.stdout.split()))


@contextmanager
def thread_count(count: int) -> Iterator[None]:
    """Set the number of torch's threads for the length of a `with` block."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
