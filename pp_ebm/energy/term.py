"""The base classes of terms: write `energy` once with `xp`, and torch and the kernels both run it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import torch
from torch import Tensor, nn

from pp_ebm.energy.term_calls import call, mistake
from pp_ebm.shapes import xp
from pp_ebm.shapes.xp import Scalar
from pp_ebm.utils.errors import UserError
from pp_ebm.utils.registry import Registry, config_name
from pp_ebm.utils.tracebacks import is_built_in

TERMS: Registry["Term"] = Registry("term")
Reduction = Literal["sum", "max", "min"]
NO_NEIGHBOUR = -1e30
FORBIDDEN = 1e6
"""The energy of what must never happen. It is finite, so that differences stay defined."""


@dataclass(frozen=True)
class Learnable:
    """A number, or a table given as nested lists, that training may change."""

    value: Any
    positive: bool = False
    """Learn its logarithm."""


@dataclass(frozen=True)
class Fixed:
    """A setting that training leaves alone. A number reaches the kernels as an argument; text is compiled in."""

    value: float | str
    positive: bool = False


class Term(nn.Module):
    """One part of each object's energy, times `weight`.

    A term's functions receive their arguments by name: the objects `a` and `b`, the `image`, and any setting
    declared on the class.
    """

    data: ClassVar[bool] = False
    """Whether this is a data term rather than a prior."""
    weight: Learnable | Fixed = Learnable(1.0)
    energy: Callable[..., Scalar]

    def __init_subclass__(cls) -> None:
        for name in ("energy", "applies", "finish"):
            if inspect.isfunction(function := vars(cls).get(name)):
                raise mistake(function, "it needs @staticmethod above it, and no self; settings come as arguments")
        if getattr(cls, "reduce", "sum") not in get_args(Reduction):
            raise UserError(f"The term {cls.__name__} has an unknown `reduce`; give 'sum', 'max' or 'min'.")
        if hasattr(cls, "energy"):
            TERMS.add(cls)
        elif not is_built_in(cls) and not cls.__name__.startswith("_"):
            raise UserError(f"The term {cls.__name__} has no `energy`; add it, or begin a base class's name with _.")

    def __init__(self, **values: Any) -> None:
        super().__init__()
        self.declared: dict[str, Learnable | Fixed] = dict(
            inspect.getmembers(type(self), lambda member: isinstance(member, Learnable | Fixed))
        )
        if unknown := sorted(values.keys() - self.declared.keys()):
            known = ", ".join(self.declared)
            raise UserError(f"The term '{config_name(type(self))}' has no setting '{unknown[0]}'; it has {known}.")
        self.fixed: dict[str, Any] = {}
        self.learned = nn.ParameterDict()
        for name, setting in self.declared.items():
            self._set(name, setting, values.get(name, setting.value))

    def _set(self, name: str, setting: Learnable | Fixed, value: Any) -> None:
        if isinstance(setting.value, str):
            self.fixed[name] = str(value)
            return
        positive = setting.positive
        try:
            number = torch.tensor(value, dtype=torch.float32)
            valid = (
                number.ndim == torch.tensor(setting.value).ndim
                and (number.log() if positive else number).isfinite().all()
            )
        except (TypeError, ValueError, RuntimeError):
            valid = False
        if not valid:
            kind = "positive" if positive else "finite"
            raise UserError(f"{name}={value} does not suit the term '{config_name(type(self))}'; give a {kind} number.")
        if isinstance(setting, Fixed):
            self.fixed[name] = float(value)
        else:
            self.learned[name] = nn.Parameter(number.log() if positive else number)

    def settings(self) -> dict[str, Any]:
        """Each setting's current value; the learnable ones are tensors."""
        return self.fixed | {
            name: stored.exp() if self.declared[name].positive else stored for name, stored in self.learned.items()
        }

    @property
    def sharpens(self) -> str | None:
        """The map that this term raises to the power of its weight: "position", or a mark. Proposals follow it."""
        return None

    def to_config(self) -> dict[str, Any]:
        values = {k: v.tolist() if isinstance(v, Tensor) else v for k, v in self.settings().items()}
        return {"type": config_name(type(self)), **values}


class ObjectTerm(Term):
    """Judges one object: `energy(a, ...)`."""


class PairTerm(Term):
    """Judges an object `a` by each neighbour `b` closer than `reach`: `energy(a, b, ...)`.

    The values are reduced over the neighbours, to 0 where there are none. Two functions are optional:
    `applies(a, b, ...)` narrows the neighbours, and `finish(total, a, ...)` maps the reduced value.
    """

    reduce: ClassVar[Reduction] = "sum"
    reach = Fixed(16.0, positive=True)
    applies: Callable[..., Scalar] | None = None
    finish: Callable[..., Scalar] | None = None

    @property
    def sign(self) -> float:
        """A minimum is computed as the maximum of the negated values."""
        return -1.0 if self.reduce == "min" else 1.0

    def is_neighbour(self, given: Mapping[str, Any]) -> Scalar:
        a, b = given["a"], given["b"]
        near = (a.x - b.x) ** 2 + (a.y - b.y) ** 2 < given["reach"] ** 2
        return near & call(self.applies, given) if self.applies else near

    def signed_energy(self, given: Mapping[str, Any]) -> Scalar:
        return self.sign * call(self.energy, given)

    def settle(self, signed_total: Scalar, given: Mapping[str, Any]) -> Scalar:
        """An object's weighted energy, from the sum or maximum of its signed energies."""
        total = signed_total
        if self.reduce != "sum":
            total = self.sign * xp.where(total > 0.5 * NO_NEIGHBOUR, total, 0.0)
        return given["weight"] * (call(self.finish, {**given, "total": total}) if self.finish else total)

    @property
    def empty(self) -> float:
        """The signed total over no neighbours."""
        return 0.0 if self.reduce == "sum" else NO_NEIGHBOUR
