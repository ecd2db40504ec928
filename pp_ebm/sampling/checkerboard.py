"""Runs one sweep, colour by colour, for both the sampler and multiple birth and death."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from pp_ebm.sampling.kernels.linker import DeviceFunction
from pp_ebm.sampling.launcher import Launcher, lane_count, shares
from pp_ebm.sampling.store import ObjectStore

Result = TypeVar("Result")
COLOURS_PER_SWEEP = 4


class CheckerboardSweep:
    """A runner of kernel code `(first, lane, turn, state, plan)` over a store's cells, one colour in each turn.

    `work` estimates the cells' numbers of energy evaluations from their birth masses, so that threads get equal shares.
    """

    def __init__(self, store: ObjectStore, code: DeviceFunction, work: Callable[[Tensor], Tensor]) -> None:
        self.store, self.code, self.lanes = store, code, lane_count(store.device)
        cells, masses = zip(*store.grid.cells(store.mass), strict=True)
        starts = itertools.accumulate(map(len, cells), initial=0)
        self.bounds = [
            [start + bound for bound in shares(work(mass), self.lanes)]
            for start, mass in zip(starts, masses, strict=False)
        ]
        self.cells, self.mass = torch.cat(cells), torch.cat(masses)
        self.work = work(self.mass)
        self._packed: tuple[object, Launcher] | None = None

    def sweep(self, number: int, plan: Callable[[], Any]) -> None:
        """Launch the four colours of sweep `number`.

        `plan` builds the kernel's last argument. It is called again only when the store has grown.
        """
        if self._packed is None or self._packed[0] is not self.store.state:
            self._packed = self.store.state, self._launcher(plan())
        for turn in range(COLOURS_PER_SWEEP * number, COLOURS_PER_SWEEP * (number + 1)):
            self._packed[1](self.bounds[turn % len(self.bounds)], turn)

    def with_room(self, attempt: Callable[[], Result], undo: Callable[[], None] = lambda: None) -> Result:
        """Call `attempt` until no bucket overflows, and return its result.

        After an overflow the store is restored with twice the capacity, and `undo` resets the caller's state. The
        repeated sweeps use the same random numbers.
        """
        while True:
            saved, result = self.store.snapshot(), attempt()
            if not self.store.fields["overflow"].item():
                return result
            self.store.restore(saved)
            self.store.reserve(2 * self.store.capacity)
            undo()

    def _launcher(self, plan: Any) -> Launcher:
        store = self.store
        with store.program.compiling():
            return Launcher(store.program.kernel(self.code), [0, store.state, plan], store.device, self.lanes)
