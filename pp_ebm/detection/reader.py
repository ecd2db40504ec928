"""Runs tiles in this process, and reads the next one meanwhile."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

from pp_ebm.detection.candidates import Candidates
from pp_ebm.detection.scene import Scene
from pp_ebm.detection.tiling import Tile

Item = TypeVar("Item")
Started = Callable[[], Candidates | None]
"""Waits for a tile's result."""


class Reader:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="pp_ebm_reader")

    def start(self, scene: Scene, tile: Tile) -> Started:
        window = self._thread.submit(scene.read, tile)
        return lambda: scene.find(tile, window.result())

    def lead(self) -> int:
        """How many tiles to start before the one that is waited for."""
        return 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)


def ahead(items: Iterable[Item], lead: Callable[[], int] = lambda: 1) -> Iterator[Item]:
    """The same items, each drawn `lead()` places before it is given."""
    drawn: deque[Item] = deque()
    for item in items:
        drawn.append(item)
        while len(drawn) > lead():
            yield drawn.popleft()
    while drawn:
        yield drawn.popleft()
