"""Remembers the state of lowest energy of each chain (Perrin et al. (2005), section 4.4)."""

import torch
from torch import Tensor
from torch.nn import functional

from pp_ebm.sampling.store import SLOT_ARRAYS, ObjectStore


class BestState:
    """A copy of the best state that each chain has had.

    It stays on the device: a chain's state is chosen by a mask, never by a branch on the host.
    """

    def __init__(self, store: ObjectStore, energy: Tensor) -> None:
        self.store = store
        self.kept = {name: values.clone() for name, values in self._current(energy).items()}

    def offer(self, energy: Tensor) -> None:
        """Keep the current state of each chain whose `energy` (chains,) is its lowest so far."""
        better = energy[:, None] < self.kept["energy"]
        self.kept = {name: torch.where(better, now, self.kept[name]) for name, now in self._current(energy).items()}

    def widen(self) -> None:
        """Pad the kept states to the store's capacity, after its buckets have grown."""
        for name in SLOT_ARRAYS:
            buckets = self.kept[name].view(self.store.buckets, -1)
            missing = self.store.fields[name].numel() // len(buckets) - buckets.shape[1]
            self.kept[name] = functional.pad(buckets, (0, missing)).view(self.store.items, -1)

    def restore(self) -> Tensor:
        """Put the best states back into the store, and return their energies."""
        for name in (*SLOT_ARRAYS, "count"):
            self.store.fields[name].view(self.store.items, -1).copy_(self.kept[name])
        return self.kept["energy"][:, 0]

    def _current(self, energy: Tensor) -> dict[str, Tensor]:
        fields = {name: self.store.fields[name].view(self.store.items, -1) for name in (*SLOT_ARRAYS, "count")}
        return fields | {"energy": energy[:, None]}
