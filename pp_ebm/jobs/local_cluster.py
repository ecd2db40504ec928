"""Starts Dask workers on this machine."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import torch

LOOPBACK = "127.0.0.1"
WORKER_BYTES = 2.5e9
LEAN = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
"""These settings turn down Dask's monitoring, which no dashboard shows, and turn off its trimming of memory.

Memory that is returned to the system at once has to be faulted in again for each tensor.
"""
IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
"""A terminal sends Ctrl-C to the workers too, and each would print a traceback. The command ends them itself."""


@contextlib.contextmanager
def local_cluster(count: int) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    options = {
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:0",  # Dask serves HTTP even with no dashboard, by default to all the network
        "scheduler_kwargs": {"dashboard": False},
        "preload": [IGNORE_CTRL_C],
        "memory_limit": 0,  # a tile's memory is not Dask's to spill, and a paused worker would never resume
        "silence_logs": logging.CRITICAL,
    }
    with dask.config.set(LEAN), LocalCluster(n_workers=count, threads_per_worker=1, **options) as local:
        yield local


def worker_count(device: str, threads: int) -> int:
    """Return the default number of workers: one per GPU, or else as many as the cores and the memory allow."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    if device != "cpu" and torch.cuda.is_available():
        return torch.cuda.device_count() if device in ("auto", "cuda") else 1
    return max(min(CPU_COUNT // threads, int(MEMORY_LIMIT / WORKER_BYTES) - 1), 1)
