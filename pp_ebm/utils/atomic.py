"""A file appears whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pp_ebm.utils.errors import UserError


class WriteError(UserError):
    """The output cannot take a file, so a run must not go on to its next image."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write as one of `path`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space, and run the same command again" if full else "Set another output="
        raise WriteError(f"{path}: cannot be written ({error.strerror or error}). {advice}.") from None


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A hidden path with the same suffix to write to, which becomes `path` if all goes well."""
    partial = path.with_name(f".{os.urandom(6).hex()}.partial{path.suffix}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
