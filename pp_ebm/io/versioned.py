"""Reads the JSON files that PP-EBM writes with a `format_version`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pp_ebm.io.labels.labels import MALFORMED
from pp_ebm.utils.errors import UserError

Built = TypeVar("Built")


def read_versioned(path: Path, version: int, build: Callable[[dict[str, Any]], Built], advice: str) -> Built:
    """Return what `build` makes of a file's other keys. Refuse a newer file, and give `advice` for a damaged one."""
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("format_version") <= version:
            return build(stored)
    except (OSError, *MALFORMED):
        raise UserError(f"{path}: it is damaged. {advice}.") from None
    raise UserError(f"{path}: a newer pp-ebm wrote it. Upgrade pp-ebm.")
