"""Finds the line of a user's own code that an error comes from."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any

from pp_ebm.utils.errors import UserError


def is_built_in(code: type | Callable[..., Any]) -> bool:
    """Return whether a class or function belongs to this package rather than to a user."""
    return (code.__module__ or "").startswith("pp_ebm.")


def defined_at(function: Callable[..., Any]) -> str:
    """Return the `file:line` of a function's `def`, below any decorators."""
    code = function.__code__
    try:
        lines = inspect.getsourcelines(code)[0]
    except OSError:
        lines = []
    below = next((k for k, line in enumerate(lines) if line.lstrip().startswith("def ")), 0)
    return f"{code.co_filename}:{code.co_firstlineno + below}"


def raised_at(error: BaseException, file: str) -> str | None:
    """Return the `file:line` of the error's innermost frame in `file`, or None if it has none there."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    if isinstance(error, SyntaxError) and error.filename == file:
        lines.append(error.lineno or 1)
    return f"{file}:{lines[-1]}" if lines else None


def cause(error: BaseException) -> str:
    """Describe an error in one line, beginning with its type unless it is a `UserError`."""
    text = one_line(error.msg if isinstance(error, SyntaxError) and error.msg else str(error))
    return text if isinstance(error, UserError) else f"{type(error).__name__}: {text}"


def one_line(text: str) -> str:
    """Collapse text to one line with no final full stop, so that it fits inside a sentence."""
    return " ".join(text.split()).rstrip(".")
