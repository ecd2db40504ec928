"""Defines the sampler's settings, from which chains are started."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.sampling.chains import Chains
from pp_ebm.sampling.moves import MOVES, Move
from pp_ebm.sampling.seeds import Seed
from pp_ebm.sampling.store import ObjectStore
from pp_ebm.utils.errors import UserError

SMALLEST_BUCKET = 8


@dataclass(frozen=True)
class Sampler:
    """The settings of the sampler. It holds no state: `start` returns the chains that run."""

    moves: Mapping[str, Move] = field(default_factory=lambda: MOVES.create_all({"birth_death": {}}))
    """The moves by name. Each is chosen with a probability in proportion to its weight."""
    moves_per_object: float = 8.0
    """Moves per sweep, for each object that the birth map expects."""
    cell_size: int | None = None
    """The side of a cell in pixels, rounded up to an even number.

    The least is twice the energy's reach. So is the default, but it is never under 16.
    """
    adaptive_proposals: bool = True
    """Whether steps shrink with the square root of the temperature (Perrin et al. (2005), section 5.4)."""

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Build a sampler from its config.

        Args:
            config: The fields of `Sampler`, where `moves` maps each move's name to its settings.

        Returns:
            The sampler.

        Example:
            >>> sampler = Sampler.from_config({"moves": {"birth_death": {}, "translation": {"size": 2.0}}})
            >>> sampler.moves["translation"].size
            2.0
        """
        return cls(**{**config, "moves": MOVES.create_all(config["moves"])})

    def start(
        self, energy: Energy, maps: Maps, chains: int = 1, seed: Seed = 0, objects: Configuration | None = None
    ) -> Chains:
        """Start independent chains on each image, on the device of the maps.

        Args:
            energy: The energy to sample. Moves that do not suit its shape are left out.
            maps: The maps of a batch of images.
            chains: The number of chains per image.
            seed: The seed of all the chains' random numbers, or a list with one seed for each image. With a list, an
                image's chains run exactly as they would if it were alone.
            objects: The start state, with one set for each chain of each image. By default the chains start empty.

        Returns:
            The chains, ready to `run`.

        Raises:
            UserError: If no move suits the shape, the cells are too small for the energy's reach, or the birth map or
                the start state is invalid.
        """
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
        """Return the side of a bucket in pixels: half that of a cell, and at least the energy's reach."""
        least = max(math.ceil(energy.reach), 1)
        if self.cell_size is None:
            return max(least, SMALLEST_BUCKET)
        if self.cell_size < 2 * least - 1:
            raise UserError(f"cell_size={self.cell_size} is under twice the reach; give at least {2 * least}.")
        return math.ceil(self.cell_size / 2)
