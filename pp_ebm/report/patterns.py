"""Plots simulated configurations."""

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pp_ebm.energy import Configuration
from pp_ebm.shapes import Shape

MOST_SHOWN = 4


def plot_patterns(samples: Configuration, shape: type[Shape], window: tuple[int, int]) -> Figure:
    shown = samples.to("cpu").sets()[:MOST_SHOWN]
    height = min(max(3.5 * window[1] / window[0], 1.5), 8)
    figure = Figure(figsize=(3.5 * len(shown), height + 0.4), layout="constrained")
    for number, (axes, rows) in enumerate(zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True)):
        axes.add_collection(PolyCollection(list(shape.from_rows(rows).outline().numpy()), alpha=0.5, edgecolor="C0"))
        axes.scatter(rows[:, 0], rows[:, 1], s=2 if shape.mark_names() else 10)
        axes.set(
            xlim=(0, window[0]), ylim=(window[1], 0), aspect="equal", title=f"sample {number}: {len(rows)} objects"
        )
    return figure
