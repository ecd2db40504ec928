"""Tells the user what was done with their files, in one line for each thing however many files it concerns."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from pp_ebm.io.labels.labels import Entry

log = logging.getLogger(__name__)

SEVERAL_PLANES = "the objects lie on several planes of a stack, and all of them are put on one image"
MOST_REASONS = 6


def option(key: str, value: object) -> str:
    """Spell an option as the user types it. `train` has it under `data`."""
    return f"{key}={value} (data.{key} in train)"


def few(names: Iterable[object], noun: str = "image") -> str:
    """Return a phrase that counts the things and names the first three."""
    listed = [*map(str, names)]
    return f"{len(listed)} {noun}{'s' * (len(listed) > 1)} ({', '.join(listed[:3])}{', ...' * (len(listed) > 3)})"


def tell(entries: Iterable[Entry]) -> None:
    """Log the entries' notes, and clear them."""
    files: dict[str, dict[Path, None]] = defaultdict(dict)
    for entry in entries:
        for note in entry.notes:
            files[note][entry.file] = None
        entry.notes = []
    for note, (first, *others) in files.items():
        log.warning("%s%s: %s.", first, f" and {len(others)} more" * bool(others), note)


def describe_unused(unused: Iterable[tuple[Path, str]]) -> str:
    """Name the files that were skipped, grouped by the reason."""
    files: dict[str, dict[Path, None]] = defaultdict(dict)
    for file, reason in unused:
        files[reason][file] = None
    groups = [
        f"{few((file.name for file in group), 'file') if len(group) > 1 else next(iter(group))}: {reason}"
        for reason, group in files.items()
    ]
    rest = [file.name for group in [*files.values()][MOST_REASONS:] for file in group]
    return "; ".join(groups[:MOST_REASONS] + [f"and {few(rest, 'other file')}"] * bool(rest))
