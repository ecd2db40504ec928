"""Whether the `vehicles` model finds the same objects in every form of an image, and none at missing ground.

python scripts/check_forms.py [--scenes P0590 P1983] [--data DIR] [--only forms|edges]
"""

import argparse
import os
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from benchmarks.image_forms import save_forms
from benchmarks.missing_ground import cuts, save_cut
from PIL import Image
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pp_ebm import Detector
from pp_ebm.io.labels import read_labelled

SCENES = ("P0199", "P0590", "P0787", "P1950", "P2003", "P2068")
COUNT_CHANGE, FOUND_AGAIN = 0.02, 0.95
SAME_PLACE = 1.5
"""0.75 m, in pixels."""
EDGE, SAME_OBJECT = 6.0, 5.0
"""How near missing ground a detection is at its edge, and how far half a car's centre may lie from the whole one's."""


def found_again(expected: np.ndarray, found: np.ndarray, within: float) -> int:
    """The most centres that can be paired one to one."""
    near = cdist(expected, found) <= within
    return int(near[linear_sum_assignment(near, maximize=True)].sum())


def tally_forms(detector: Detector, scenes: Sequence[np.ndarray], folder: Path) -> dict[str, Counter]:
    tallies: dict[str, Counter] = defaultdict(Counter)
    for scene in scenes:
        plain = detector(scene).centres
        for form in save_forms(scene, folder):
            expected = plain if form.shows is None else detector(form.shows).centres
            found = detector(form.path, **form.options)
            centres = found.centres * np.divide(scene.shape[1::-1], (found.frame.width, found.frame.height))
            again, tally = found_again(expected, centres, SAME_PLACE), tallies[form.name]
            tally.update(expected=len(expected), found=len(found), again=again, lossless=form.lossless)
            tally["off"] += abs(len(found) - len(expected)) > COUNT_CHANGE * len(expected)
    return tallies


def tally_edges(
    detector: Detector, scenes: Sequence[np.ndarray], vehicles: Sequence[np.ndarray], folder: Path
) -> dict[str, Counter]:
    """Each cut scene beside the whole one, on the same ground. `vehicles` are each scene's labelled polygons."""
    tallies: dict[str, Counter] = defaultdict(Counter)
    for scene, polygons in zip(scenes, vehicles, strict=True):
        whole, labelled = detector(scene).centres, shapely.union_all(polygons)
        for edge, missing in cuts(*scene.shape[:2]).items():
            depth = ndimage.distance_transform_edt(~missing)
            expected, false_before = _at_edge(whole, depth, labelled)
            for marking, path in save_cut(scene, missing, folder).items():
                found = detector(path).centres
                tallies[f"{edge}, {marking}"].update(
                    inside=int((_at(depth, found) == 0).sum()),
                    false=len(_at_edge(found, depth, labelled)[1]),
                    false_before=len(false_before),
                    expected=len(expected),
                    again=found_again(expected, found, SAME_OBJECT),
                )
    return tallies


def meets_target(tally: Counter) -> bool:
    return tally["again"] >= FOUND_AGAIN * tally["expected"] and not (tally["lossless"] and tally["off"])


def _at_edge(centres: np.ndarray, depth: np.ndarray, labelled: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The centres beside missing ground that lie on a vehicle, and those that do not."""
    near = centres[(_at(depth, centres) > 0) & (_at(depth, centres) <= EDGE)]
    right = shapely.dwithin(shapely.points(near), labelled, SAME_PLACE)
    return near[right], near[~right]


def _at(raster: np.ndarray, centres: np.ndarray) -> np.ndarray:
    columns, rows = np.clip(centres.astype(int), 0, np.subtract(raster.shape[::-1], 1)).T
    return raster[rows, columns]


def _print_forms(tallies: dict[str, Counter]) -> None:
    print(f"{'form':<40}{'objects':>8}{'count':>8}{'scenes off':>12}{'found again':>13}")
    for name, tally in tallies.items():
        change, again = tally["found"] / tally["expected"] - 1, tally["again"] / tally["expected"]
        verdict = "" if meets_target(tally) else "  MISSED"
        print(f"{name:<40}{tally['expected']:>8}{change:>+8.1%}{tally['off']:>12}{again:>13.1%}{verdict}")


def _print_edges(tallies: dict[str, Counter]) -> None:
    for name, tally in tallies.items():
        print(
            f"{name:<18}{tally['inside']} in missing ground; at its edge {tally['false']} false "
            f"({tally['false_before']} with no cut), and {tally['again']} of {tally['expected']} vehicles kept"
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("PP_EBM_DATA", "../shared/data")))
    parser.add_argument("--scenes", nargs="+", default=SCENES)
    parser.add_argument("--only", choices=("forms", "edges"))
    options = parser.parse_args()
    split = options.data / "dota05" / "test"
    paths = [split / "images" / f"{name}.png" for name in options.scenes]
    if absent := [path for path in paths if not path.is_file()]:
        parser.error(f"{absent[0]}: no such file. Give --data or PP_EBM_DATA; data/README.md says how to get it.")
    detector, scenes = Detector.load("vehicles"), [np.asarray(Image.open(path).convert("RGB")) for path in paths]
    forms: dict[str, Counter] = {}
    with tempfile.TemporaryDirectory() as folder:
        if options.only != "edges":
            _print_forms(forms := tally_forms(detector, scenes, Path(folder)))
        if options.only != "forms":
            labels = {image.name: image.labels.geometries for image in read_labelled(split)}
            _print_edges(tally_edges(detector, scenes, [labels[name] for name in options.scenes], Path(folder)))
    return 0 if all(map(meets_target, forms.values())) else 1


if __name__ == "__main__":
    sys.exit(main())
