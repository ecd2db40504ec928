"""The batched, differentiable energy of configurations: what training differentiates, and the kernels' oracle."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from pp_ebm.energy.configuration import Configuration, close_pairs
from pp_ebm.energy.coverage import Coverage, CoverageTerm
from pp_ebm.energy.dry_run import dry_run
from pp_ebm.energy.maps import Maps
from pp_ebm.energy.neighbourhood import Evaluation, Neighbourhood
from pp_ebm.energy.term import TERMS, PairTerm, Term
from pp_ebm.energy.term_calls import call
from pp_ebm.shapes import ObjectSpace
from pp_ebm.utils.errors import UserError
from pp_ebm.utils.tracebacks import is_built_in


class Energy(nn.Module):
    """U(y) = Σ over objects and terms of weight × energy (2024, eq. 5).

    exp(-U) is a density with respect to a Poisson process of one object a pixel with uniform unit marks.
    A configuration may hold several consecutive sets for each image of the maps.
    """

    def __init__(self, space: ObjectSpace, terms: Mapping[str, Term]) -> None:
        super().__init__()
        if not terms:
            raise UserError("The energy has no terms; name at least one.")
        for term in terms.values():
            if not is_built_in(type(term)):
                dry_run(term, space)
        self.space = space
        self.terms: dict[str, Term] = dict(terms)
        self.parts = nn.ModuleList(terms.values())

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """From `shape`, `marks` and `terms`, as in `configs/energy`."""
        return cls(ObjectSpace.from_config(config), TERMS.create_all(config["terms"]))

    def to_config(self) -> dict[str, Any]:
        return self.space.to_config() | {"terms": {name: term.to_config() for name, term in self.terms.items()}}

    @property
    def reach(self) -> float:
        """The longest distance at which two objects interact."""
        return max((t.fixed["reach"] for t in self.terms.values() if "reach" in t.fixed), default=0.0)

    def data_part(self) -> "Energy":
        """The data terms alone; all the terms if none is one."""
        return Energy(self.space, {name: term for name, term in self.terms.items() if term.data} or self.terms)

    def sharpness(self, name: str) -> float:
        """The power of a map that proposals should follow (2024, eq. 21): of "position", or of a mark."""
        weights = [term.settings()["weight"].item() for term in self.terms.values() if term.sharpens == name]
        return min(max(sum(weights), 0.5), 4.0) if weights else 1.0

    def forward(self, objects: Configuration, maps: Maps) -> Tensor:
        """The energy (batch,) of each set."""
        return objects.total(self.per_object(objects, maps).sum(1))

    def per_object(self, objects: Configuration, maps: Maps) -> Tensor:
        """Each term's weighted energy (N, terms) for each object."""
        pairs = self._pairs(objects)
        return torch.stack(
            [
                Neighbourhood(evaluation, objects, pairs).energies()
                if isinstance(evaluation.term, PairTerm)
                else Coverage(evaluation, objects).energies()
                if isinstance(evaluation.term, CoverageTerm)
                else _alone(evaluation, objects)
                for evaluation in self._evaluations(objects, maps)
            ],
            1,
        )

    def insertion(self, added: Configuration, objects: Configuration, maps: Maps, without: Tensor) -> Tensor:
        """Each term's share (M, terms) of U(y ∪ u) - U(y), which is minus the log Papangelou intensity.

        Each added object u is taken alone. Its y is its set of `objects`, less the one whose index is in
        `without` (M,); -1 leaves none out.
        """
        pairs = self._pairs(objects)
        new, old = close_pairs(added, objects, self.reach)
        kept = old != without[new]
        return torch.stack(
            [
                Neighbourhood(evaluation, objects, pairs).insertion(added, (new[kept], old[kept]), without)
                if isinstance(evaluation.term, PairTerm)
                else Coverage(evaluation, objects).insertion(added, without)
                if isinstance(evaluation.term, CoverageTerm)
                else _alone(evaluation, added)
                for evaluation in self._evaluations(objects, maps)
            ],
            1,
        )

    def _pairs(self, objects: Configuration) -> tuple[Tensor, Tensor]:
        i, j = close_pairs(objects, objects, self.reach)
        return i[i != j], j[i != j]

    def _evaluations(self, objects: Configuration, maps: Maps) -> list[Evaluation]:
        chains = objects.batch // len(maps.birth)
        return [Evaluation(term, self.space, maps, chains) for term in self.terms.values()]


def _alone(evaluation: Evaluation, objects: Configuration) -> Tensor:
    given = evaluation.arguments(objects)
    return given["weight"] * call(evaluation.term.energy, given) + objects.rows.new_zeros(len(objects))
