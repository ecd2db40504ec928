"""Runs tiles on Dask workers, which are either started on this machine or already running."""

import contextlib
import functools
import logging
import sys
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from pp_ebm.inference.detector import Detector
from pp_ebm.inference.executor import PendingTile
from pp_ebm.inference.tiled_image import TiledImage
from pp_ebm.inference.tiling import Tile
from pp_ebm.jobs import worker
from pp_ebm.jobs.fingerprint import describe_with_code
from pp_ebm.jobs.options import DetectOptions, DetectorConfig
from pp_ebm.jobs.run import ClusterError
from pp_ebm.utils.errors import UserError

LOOPBACK = "127.0.0.1"
TILES_PER_THREAD = 3
"""This many tiles are started ahead, so that no worker idles while results are taken in order and written."""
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


@dataclass(frozen=True)
class ClusterConfig:
    """Holds a scheduler's `address`, or else how many `workers` to start here, and the `threads` of each."""

    address: str | None = None
    workers: int | None = None
    threads: int | None = None


class DaskExecutor:
    """Submits tiles to the workers of a Dask client."""

    def __init__(self, client: Any, config: worker.WorkerConfig) -> None:
        self._client, self._config = client, config
        if not client.nthreads():
            print("Waiting for a worker to join the cluster.", file=sys.stderr, flush=True)
        # All workers load the model in parallel before any tile is sent, so that a bad setup fails early.
        loading = [
            self._submit(worker.device_kind, workers=[name], allow_other_workers=True) for name in client.nthreads()
        ]
        kinds = {_result(future) for future in loading or [self._submit(worker.device_kind)]}
        self.device = "+".join(sorted(kinds))

    def start(self, tiled_image: TiledImage, tile: Tile) -> PendingTile:
        image = tiled_image.image.absolute() if isinstance(tiled_image.image, Path) else tiled_image.image
        layout = worker.layout_of(tiled_image)
        return functools.partial(_result, self._submit(worker.detect_tile, image, layout, tiled_image.scale, tile))

    def prefetch_depth(self) -> int:
        with _cluster_errors():
            return TILES_PER_THREAD * max(sum(self._client.nthreads().values()), 1)

    def _submit(self, task: Any, *arguments: Any, **options: Any) -> Any:
        # Bound here, so that Dask neither looks into the arguments nor puts a signed URL in a task's name.
        bound = functools.partial(worker.attempt, task, self._config, *arguments)
        with _cluster_errors():
            return self._client.submit(bound, key=f"pp-ebm-{task.__name__}-{uuid.uuid4().hex}", **options)


@contextlib.contextmanager
def connect(
    cluster: ClusterConfig,
    detector_config: DetectorConfig,
    detector: Detector,
    detect_options: DetectOptions,
    device: str,
) -> Iterator[DaskExecutor]:
    """Start or connect to a cluster, and yield its executor.

    `detector` is `detector_config` as loaded in this process. `device` is the one that the workers use.
    """
    try:
        import distributed
    except ImportError:
        raise UserError("cluster= needs Dask. Install it with: pip install 'dask[distributed]'") from None
    with contextlib.ExitStack() as stack:
        place, threads = cluster.address, cluster.threads
        if place is None:
            count = cluster.workers or _worker_count(device, threads or 1)
            place, threads = stack.enter_context(_local(count)), threads or max(torch.get_num_threads() // count, 1)
        try:
            client = stack.enter_context(distributed.Client(place, set_as_default=False))
        except (OSError, ValueError) as error:
            cause = " ".join(str(error).split())
            raise ClusterError(f"cluster.address={place}: no scheduler answers ({cause}). Check it.") from None
        run, local = uuid.uuid4().hex, cluster.address is None
        yield DaskExecutor(
            client,
            worker.WorkerConfig(
                run, detector_config, detect_options, describe_with_code(detector), device, threads, local
            ),
        )


@contextlib.contextmanager
def _local(count: int) -> Iterator[Any]:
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


def _worker_count(device: str, threads: int) -> int:
    """Return the default number of workers: one per GPU, or else as many as the cores and the memory allow."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    if device != "cpu" and torch.cuda.is_available():
        return torch.cuda.device_count() if device in ("auto", "cuda") else 1
    return max(min(CPU_COUNT // threads, int(MEMORY_LIMIT / WORKER_BYTES) - 1), 1)


def _result(future: Any) -> Any:
    with _cluster_errors():
        result = future.result()
    if isinstance(result, UserError):
        raise result
    return result


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    """Convert Dask's errors about dead workers and lost connections to `ClusterError`."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker:
        raise ClusterError("Several workers died on one tile. Give them more memory, or set a smaller tile=.") from None
    except (CancelledError, ClosedClientError, OSError) as error:
        raise ClusterError(f"The cluster was lost ({type(error).__name__}). Run the same command again.") from None
