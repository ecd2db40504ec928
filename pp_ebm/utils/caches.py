"""Moves libraries' caches to a temporary folder where the home folder cannot be written, as in many containers."""

import os
import sys
import tempfile
from pathlib import Path

from pp_ebm.utils.errors import UserError


def user_cache() -> Path:
    """Return the folder in which this system keeps a user's caches."""
    if sys.platform == "win32":
        return _folder("LOCALAPPDATA", "~/AppData/Local")
    return _expanded("~/Library/Caches") if sys.platform == "darwin" else _folder("XDG_CACHE_HOME", "~/.cache")


def can_write(folder: Path) -> bool:
    """Tell whether a folder can be written to, or else made. It makes nothing."""
    if str(folder).startswith("~"):  # the user has no home folder
        return False
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)  # noqa: PTH112, as Path.is_dir may raise


def temporary_cache(name: str) -> Path:
    """Return a folder for a cache among the temporary files, which later runs find again.

    Compiled code is loaded from it, so it is reused only if nobody else can write to it.
    """
    try:
        if not hasattr(os, "getuid"):  # Windows gives each user a temporary folder
            return Path(tempfile.gettempdir(), "pp-ebm-cache", name)
        folder = Path(tempfile.gettempdir(), f"pp-ebm-cache-{os.getuid()}")
        if not os.path.lexists(folder):
            folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        private = status.st_uid == os.getuid() and not status.st_mode & 0o077 and folder.is_dir()
        return (folder if private else Path(tempfile.mkdtemp(prefix="pp-ebm-cache-"))) / name
    except OSError:
        raise UserError(
            f"Neither {user_cache()} nor a temporary folder can be written. Set TMPDIR to a folder that can be."
        ) from None


def redirect_caches() -> None:
    """Give Matplotlib and the downloads of encoders a cache that can be written, unless they have one.

    They read their variables when they are imported. Downloads that a read-only home holds are still used.
    """
    cache = _folder("XDG_CACHE_HOME", "~/.cache")
    for variable, name in (("MPLCONFIGDIR", "matplotlib"), ("HF_HOME", "huggingface"), ("TORCH_HOME", "torch")):
        readable = name != "matplotlib" and os.access(cache / name, os.R_OK)
        if not (os.environ.get(variable) or readable or can_write(cache / name)):
            os.environ[variable] = str(temporary_cache(name))


def _folder(variable: str, default: str) -> Path:
    return _expanded(os.environ.get(variable) or default)


def _expanded(path: str) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111, as Path.expanduser raises for a user with no home
