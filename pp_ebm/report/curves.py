"""Plots precision-recall curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pp_ebm.evaluation import Matches, average_precision, precision_recall


def plot_precision_recall(curves: Mapping[str, Sequence[Matches]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, matches in curves.items():
        precision, recall, _ = precision_recall(matches)
        axes.plot(recall, precision, label=f"{name}: AP {average_precision(matches):.3f}")
    axes.set(xlabel="Recall", ylabel="Precision", xlim=(0, 1), ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    axes.legend(loc="best")
    figure.savefig(path, dpi=130)
