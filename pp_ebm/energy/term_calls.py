"""Calls a term's functions, on tensors or on symbols, and reports a mistake in one line that gives its location."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from pp_ebm.shapes.xp import Scalar
from pp_ebm.utils.errors import CodeError, UserError
from pp_ebm.utils.tracebacks import cause, defined_at, is_built_in, raised_at

NOT_FINITE = (
    "this gives NaN or infinity; keep the argument of a log or a root, and any divisor, above 0 with xp.maximum"
)


def call(function: Callable[..., Scalar], given: Mapping[str, Any]) -> Scalar:
    """Call a term's function with the arguments that it names."""
    names = _argument_names(function)
    if unknown := [name for name in names if name not in given]:
        advice = f"declare it as Learnable or Fixed, or use one of {', '.join(given)}"
        raise mistake(function, f"nothing gives the argument '{unknown[0]}'; {advice}")
    run = functools.partial(function, **{name: given[name] for name in names})
    try:
        value = run()
        if not is_built_in(function):  # the check makes a GPU synchronise, so built-in terms skip it
            _require_finite(value, run)
    except (CodeError, MemoryError, torch.OutOfMemoryError):
        raise
    except Exception as error:
        if isinstance(error, UserError) and is_built_in(function):
            raise
        raise mistake(function, cause(error), raised_at(error, function.__code__.co_filename)) from error
    return value


def mistake(function: Callable[..., Any], problem: str, place: str | None = None) -> CodeError:
    """Build the error for a problem in a term's function, located at `place` or else at the function's `def`."""
    return CodeError(f"{place or defined_at(function)}: in {function.__qualname__}: {problem}.")


def _require_finite(value: Scalar, run: Callable[[], Scalar]) -> None:
    if isinstance(value, Tensor | float) and not torch.as_tensor(value).isfinite().all():
        with _StopAtNotFinite():  # run again, so that the traceback shows the first line that is not finite
            run()
        raise UserError(NOT_FINITE)


class _StopAtNotFinite(TorchFunctionMode):
    """A torch mode that raises at the first operation whose result holds NaN or infinity."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        result = function(*arguments, **keywords or {})
        if isinstance(result, Tensor) and not result.isfinite().all():
            raise UserError(NOT_FINITE)
        return result


@functools.lru_cache(maxsize=256)
def _argument_names(function: Callable[..., Scalar]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)
