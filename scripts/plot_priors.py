"""Draw the tables that a model has learned: `python scripts/plot_priors.py [MODEL] [--output FILE]`."""

import argparse
from pathlib import Path

from pp_ebm.models.trained import TrainedModel
from pp_ebm.report.priors import plot_priors
from pp_ebm.utils.atomic import atomic_path
from pp_ebm.utils.errors import UserError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="vehicles", help="a model folder, or the name of one that ships")
    parser.add_argument("--output", type=Path, default=Path("outputs/priors.png"))
    options = parser.parse_args()
    try:
        with atomic_path(options.output) as path:
            plot_priors(TrainedModel.load(options.model).build_energy()).savefig(path, dpi=100)
    except UserError as error:
        raise SystemExit(f"error: {error}") from None
    print("The picture is", options.output)
