"""Writes a sampler's history as a table, a summary and a plot."""

import json
import math
from pathlib import Path

from matplotlib.figure import Figure

from pp_ebm.results.writers.table import write_rows
from pp_ebm.sampling import History
from pp_ebm.sampling.diagnostics import summarise
from pp_ebm.utils.atomic import atomic_path


def write_diagnostics(history: History, stem: Path) -> str:
    """Write `<stem>.csv`, `.json` and `.png`, and return the summary as a line."""
    summary = summarise(history)
    with atomic_path(Path(f"{stem}.csv")) as path:
        write_rows(path, _table(history))
    with atomic_path(Path(f"{stem}.json")) as path:
        path.write_text(json.dumps({k: v if math.isfinite(v) else None for k, v in summary.items()}, indent=1) + "\n")
    with atomic_path(Path(f"{stem}.png")) as path:
        plot_history(history).savefig(path, dpi=110)
    chains = history.count.shape[1]
    return (
        f"Count over {chains} chains: R-hat {summary['count_r_hat']:.2f}, effective samples {summary['count_ess']:.0f}"
    )


def plot_history(history: History) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    *traces, rates = figure.subplots(2, 2, sharex=True).flat
    for axes, name in zip(traces, ("energy", "count", "temperature"), strict=True):
        axes.plot(getattr(history, name).cpu(), linewidth=0.8, alpha=0.7)
        axes.set_title(f"{name}, by chain")
    rates.plot((history.accepted.sum(1) / history.tried.sum(1)).cpu(), label=list(history.moves))
    rates.set(title="acceptance, by move", ylim=(0, 1), xlabel="sweep")
    rates.legend(fontsize="small")
    traces[2].set(xlabel="sweep", yscale="log")
    return figure


def _table(history: History) -> list[list[object]]:
    tallies = [f"{move}_{kind}" for kind in ("tried", "accepted") for move in history.moves]
    columns = [
        part.tolist() for part in (history.temperature, history.energy, history.count, history.tried, history.accepted)
    ]
    rows: list[list[object]] = [["sweep", "chain", "temperature", "energy", "count", *tallies]]
    for sweep, chains in enumerate(zip(*columns, strict=True)):
        for chain, (temperature, energy, count, tried, accepted) in enumerate(zip(*chains, strict=True)):
            rows.append([sweep, chain, temperature, energy, count, *tried, *accepted])
    return rows
