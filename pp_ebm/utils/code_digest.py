"""Hashes the code of a user's classes, even those of a notebook, so that no checkpoint is reused after an edit."""

import hashlib
import inspect
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any

from pp_ebm.utils.tracebacks import is_built_in

PLAIN = (bool, int, float, str)


def code_digest(classes: Sequence[type], plugins: bool = False) -> str:
    """Return a hash of the methods of the user's classes among these, or "" if there is none.

    It covers the numbers, texts and functions that they read from their own module. Classes from plugins count only
    with `plugins`, since `plugins_digest` can cover those.
    """
    modules = {each.__module__ for each in classes if not is_built_in(each)}
    modules = {name for name in modules if plugins or not name.startswith("plugin_")}
    own = [base for each in classes for base in each.__mro__ if base.__module__ in modules]
    seen: set[object] = set()
    parts = [part for each in own for item in sorted(vars(each).items()) for part in _parts(*item, modules, seen)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12] if own else ""


def _parts(name: str, value: Any, modules: set[str], seen: set[object]) -> Iterator[object]:
    for wrapped in ("__func__", "fget", "func", "function"):  # static methods, properties and kernel code
        if inspect.isfunction(inner := getattr(value, wrapped, None)):
            value = inner
    if isinstance(value, PLAIN) and not name.startswith("__"):
        yield name, value
    elif inspect.isfunction(value) and value.__module__ in modules and value not in seen:
        seen.add(value)
        yield [each for each in value.__defaults__ or () if isinstance(each, PLAIN)]
        for code in _codes(value.__code__):
            constants = [each for each in code.co_consts if isinstance(each, (*PLAIN, tuple))]
            yield name, code.co_code, code.co_names, constants
            for read in code.co_names:
                yield from _parts(read, value.__globals__.get(read), modules, seen)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)
