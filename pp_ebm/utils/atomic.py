"""Writes files atomically, so that each appears complete or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pp_ebm.utils.errors import UserError


class WriteError(UserError):
    """A failure to write to the output, which stops a run instead of letting it continue with the next image."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` raised inside the block into a `WriteError` that names `path`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space, and run the same command again" if full else "Set another output="
        raise WriteError(f"{path}: cannot be written ({error.strerror or error}). {advice}.") from None


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden temporary path with the same suffix, and rename it to `path` if the block succeeds."""
    partial = path.with_name(f".{os.urandom(6).hex()}.partial{path.suffix}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
