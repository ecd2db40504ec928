"""Measures how tightly the image constrains each object's position and marks."""

from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.scoring.context import Context


def spreads(energy: Energy, maps: Maps, candidates: Configuration, present: Tensor) -> Tensor:
    """Return the root mean square shifts (N, 2 + marks) under the data terms, of one coordinate at a time.

    They are in the rows' own units. The other candidates that are `present` (N,) stay where they are.
    """
    return Context(energy, maps, candidates, present).changes_and_spreads()[1]
