"""Runs tiles in this process, and reads the next one meanwhile."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

from pp_ebm.inference.candidates import Candidates
from pp_ebm.inference.tiled_image import TiledImage
from pp_ebm.inference.tiling import Tile

Item = TypeVar("Item")
PendingTile = Callable[[], Candidates | None]
"""Calling this waits for a tile's result and returns it."""


class LocalExecutor:
    """Runs tiles in this process, while a background thread reads their pixels."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="pp_ebm_reader")

    def start(self, tiled_image: TiledImage, tile: Tile) -> PendingTile:
        window = self._thread.submit(tiled_image.read, tile)
        return lambda: tiled_image.detect_tile(tile, window.result())

    def prefetch_depth(self) -> int:
        """Return how many tiles to start ahead of the one being waited for."""
        return 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)


def prefetch(items: Iterable[Item], prefetch_depth: Callable[[], int] = lambda: 1) -> Iterator[Item]:
    """Yield the same items, but pull each from the iterator `prefetch_depth()` places ahead."""
    drawn: deque[Item] = deque()
    for item in items:
        drawn.append(item)
        while len(drawn) > prefetch_depth():
            yield drawn.popleft()
    while drawn:
        yield drawn.popleft()
