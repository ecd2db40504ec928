"""Reproduce the figures of docs/uncertainty.md: how often the shipped model's error bars hold on `val`.

python scripts/uncertainty.py [--data DOTA05] [--output outputs/results]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from pp_ebm.cli.config import load_config
from pp_ebm.cli.values import plain
from pp_ebm.learning.calibration import fit_count_model, standard_errors
from pp_ebm.learning.run import TrainingRun
from pp_ebm.results.counts import NORMAL_QUANTILE, Count, CountModel, CountStatistics


def counted(run: TrainingRun, split: str) -> tuple[list[CountStatistics], list[tuple[int, int]]]:
    """Each image's tally, and its lowest and highest right count."""
    model = run.model()
    matches = run.matches(model, model.method, run.examples(split, [0.0], model))[0]
    statistics = [CountStatistics.of(each.scores, model.build_method(model.method)[1].threshold) for each in matches]
    return statistics, [(each.label_count, each.label_count + each.difficult_count) for each in matches]


def count_only(statistics: CountStatistics) -> CountStatistics:
    """A law fitted on these has a constant, a Poisson and a proportional part, and knows no score."""
    return CountStatistics(statistics.count, statistics.count, statistics.count)


def row(name: str, counts: Sequence[Count], truths: Sequence[tuple[int, int]]) -> str:
    held = np.mean([count.low <= high and low <= count.high for count, (low, high) in zip(counts, truths, strict=True)])
    widths = [count.high - count.low for count in counts]
    return f"| {name} | {held:.1%} | {np.mean(widths):.1f} | {np.median(widths):.0f} |"


def print_counts(run: TrainingRun) -> None:
    model, (held_out, known), (statistics, truths) = run.model(), counted(run, "held_out"), counted(run, "val")
    shipped = CountModel(**model.build_method(model.method)[1].count_law)
    baseline = fit_count_model([*map(count_only, held_out)], known)
    print("| Interval | Holds a right count | Mean width | Median width |\n| --- | --- | --- | --- |")
    print(row("shipped", [*map(shipped, statistics)], truths))
    print(row("calibrated on the count alone", [baseline(count_only(each)) for each in statistics], truths))
    print(row("sampling only", [*map(CountModel(), statistics)], truths))


def print_spreads(run: TrainingRun) -> None:
    model = run.model()
    examples, calibration = run.examples("val", [0.0], model), model.build_method(model.method)[1]
    found = [
        each.objects.select(each.scores >= calibration.threshold) for each in run.detect(model, model.method, examples)
    ]
    errors = torch.cat([standard_errors(model.build_energy(), *pair) for pair in zip(found, examples, strict=True)])
    for (name, factor), column in zip(calibration.spreads.items(), errors.abs().T, strict=True):
        print(f"{name}: {(column < NORMAL_QUANTILE * factor).float().mean():.1%} of {len(column)} within 1.64 sd")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--output", type=Path, default=Path("outputs/results"))
    parser.add_argument("--data", type=Path, default=Path("../shared/data/dota05"))
    options = parser.parse_args()
    fixed = ["+experiment=dota05", "start_from=vehicles", "stages=[evaluation]"]
    study = TrainingRun(plain(load_config("train", [*fixed, f"data.root={options.data}", f"output={options.output}"])))
    study.load_data()
    print_counts(study)
    print_spreads(study)
