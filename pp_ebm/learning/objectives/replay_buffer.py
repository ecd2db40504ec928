"""Stores the chains' last states, from which later steps resume (Mabon et al. (2024), section 2.5.3)."""

from collections.abc import Iterable

from torch import Tensor

Key = tuple[int, int]
"""A key is an example's index and a temperature's index."""


class ReplayBuffer:
    """Holds the latest state for each image and temperature, on the CPU. Every rank holds all of them."""

    def __init__(self) -> None:
        self.states: dict[Key, Tensor] = {}

    def update(self, entries: Iterable[tuple[Key, Tensor]]) -> None:
        self.states.update(entries)

    def state_dict(self) -> dict[str, Tensor]:
        return {f"{example},{temperature}": rows for (example, temperature), rows in self.states.items()}

    def load_state_dict(self, saved: dict[str, Tensor]) -> None:
        keys = (name.split(",") for name in saved)
        self.states = {(int(i), int(j)): rows for (i, j), rows in zip(keys, saved.values(), strict=True)}
