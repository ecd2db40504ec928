"""The sampler's settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.sampling.chains import Chains
from pp_ebm.sampling.moves import MOVES, Move
from pp_ebm.sampling.store import ObjectStore
from pp_ebm.utils.errors import UserError

SMALLEST_BUCKET = 8


@dataclass(frozen=True)
class Sampler:
    moves: Mapping[str, Move] = field(default_factory=lambda: MOVES.create_all({"birth_death": {}}))
    moves_per_object: float = 8.0
    """Moves in a sweep, for each object that the birth map expects."""
    cell_size: int | None = None
    """The side of a cell in pixels, rounded up to an even number. The default, and least, is twice the reach."""
    adaptive_proposals: bool = True
    """Steps shrink with the root of the temperature (2005, section 5.4)."""

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        return cls(**{**config, "moves": MOVES.create_all(config["moves"])})

    def start(
        self, energy: Energy, maps: Maps, chains: int = 1, seed: int = 0, objects: Configuration | None = None
    ) -> Chains:
        """Independent chains on each image, on the device of the maps. They start empty unless given objects."""
        moves = {name: move for name, move in self.moves.items() if move.suits(energy.space)}
        if not moves or not self.moves_per_object > 0:
            raise UserError("The sampler has no moves for this shape; add birth_death, with moves_per_object above 0.")
        store = ObjectStore(energy, maps, [move.apply for move in moves.values()], chains, self.bucket_size(energy))
        running = Chains(store, moves, self.moves_per_object, self.adaptive_proposals, seed)
        if objects is not None:
            store.load(objects)
            running.energy += energy(store.objects(), maps).detach()
        return running

    def bucket_size(self, energy: Energy) -> int:
        least = max(math.ceil(energy.reach), 1)
        if self.cell_size is None:
            return max(least, SMALLEST_BUCKET)
        if self.cell_size < 2 * least - 1:
            raise UserError(f"cell_size={self.cell_size} is under twice the reach; give at least {2 * least}.")
        return math.ceil(self.cell_size / 2)
