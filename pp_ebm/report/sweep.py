"""Summarises the runs of a Hydra sweep in one table and one plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pp_ebm.results.writers.table import write_rows
from pp_ebm.utils.atomic import atomic_path

Metrics = Sequence[Mapping[str, Any]]
"""These are the rows of a run's `metrics.json`."""


def write_sweep(runs: Mapping[str, Metrics], folder: Path) -> str:
    """Write `sweep.csv` and `sweep.png`, and return a table of AP at IoU 0.25. `runs` is keyed by overrides."""
    rows = [{"run": name, **row} for name, metrics in runs.items() for row in metrics]
    with atomic_path(folder / "sweep.csv") as path:
        write_rows(path, [list(rows[0]), *(row.values() for row in rows)])
    panels: dict[str, dict[str, float]] = {}
    for row in rows:
        panel = panels.setdefault(f"{row['split']}, noise {row['noise']}", {})
        panel[row["run"] if row["method"] != "localmax" else "localmax"] = row["ap_0.25"]
    names = [name for name in (*runs, "localmax") if all(name in panel for panel in panels.values())]
    with atomic_path(folder / "sweep.png") as path:
        _plot(panels, names).savefig(path, dpi=110)
    width = max(map(len, ["AP at IoU 0.25", *names]))
    lines = [["AP at IoU 0.25".ljust(width), *panels]]
    lines += [
        [name.ljust(width), *(f"{panel[name]:.4f}".rjust(len(title)) for title, panel in panels.items())]
        for name in names
    ]
    return "\n".join("   ".join(line) for line in lines)


def _plot(panels: Mapping[str, Mapping[str, float]], names: Sequence[str]) -> Figure:
    figure = Figure(figsize=(3 + 3 * len(panels), 1.2 + 0.35 * len(names)), layout="constrained")
    for axes, (title, panel) in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items(), strict=True
    ):
        axes.plot([panel[name] for name in names[::-1]], names[::-1], "o")
        axes.set(title=title, xlabel="AP at IoU 0.25")
        axes.grid(axis="y", alpha=0.3)
    return figure
