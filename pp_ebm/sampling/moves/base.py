"""What a move is."""

from typing import Any, ClassVar

from pp_ebm.sampling.compiler.user_code import check_move
from pp_ebm.sampling.kernels.linker import DeviceFunction
from pp_ebm.shapes import ObjectSpace
from pp_ebm.utils.errors import UserError
from pp_ebm.utils.registry import Registry, config_name
from pp_ebm.utils.validation import is_number

MOVES: Registry["Move"] = Registry("move")


class Move:
    """A step inside one cell that leaves the law unchanged. A jump and its reverse make one move."""

    apply: ClassVar[Any]
    """Kernel code: `(state, cell, key, size) -> Outcome`."""
    default_size: ClassVar[float] = 1.0
    target_acceptance: ClassVar[float | None] = None
    """If set, `size` is a step: it shrinks with the temperature, and burn-in tunes it toward this rate."""

    def __init_subclass__(cls) -> None:
        code = getattr(cls, "apply", None)
        if code is None and cls.__name__.startswith("_"):
            return
        if not isinstance(code, DeviceFunction):
            raise UserError(f"The move {cls.__name__} needs a function `apply` with @device, and only that, above it.")
        check_move(code)
        MOVES.add(cls)

    def __init__(self, weight: float = 1.0, size: float | None = None) -> None:
        self.weight, self.size = weight, self.default_size if size is None else size
        if not all(is_number(value) and value > 0 for value in (self.weight, self.size)):
            raise UserError(
                f"The move '{config_name(type(self))}' needs a positive weight and size; null leaves it out."
            )

    def suits(self, space: ObjectSpace) -> bool:
        """Whether the move does anything to this shape. The sampler leaves out those that do not."""
        return True
