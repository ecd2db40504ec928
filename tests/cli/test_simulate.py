import numpy as np
import pytest
import shapely
import torch

from pp_ebm.cli.main import main
from pp_ebm.shapes import Rectangle
from tests.outcomes import exits_with


def simulated(output, *options):
    main(["simulate", *options, f"output={output}"])
    assert (output / "samples.png").stat().st_size > 1000 and (output / "diagnostics.png").exists()
    return np.genfromtxt(output / "samples.csv", delimiter=",", names=True)


def test_strauss_samples_have_the_published_count_and_are_independent(tmp_path):
    options = ["process.beta=0.008", "process.gamma=0.3", "process.radius=8", "window=[128,128]", "samples=400"]
    rows = simulated(tmp_path, "process=strauss", *options)
    counts = np.bincount(rows["sample"].astype(int))
    assert rows.dtype.names == ("sample", "x", "y") and len(counts) == 400
    assert abs(counts.mean() - 70.14) < 4 * 6.44 / 20
    assert abs(np.corrcoef(counts[1:], counts[:-1])[0, 1]) < 4 / 20


def test_the_window_is_width_then_height(tmp_path):
    rows = simulated(tmp_path, "process=poisson", "process.beta=0.2", "window=[50,10]", "samples=50")
    assert 49 < rows["x"].max() < 50 and 9 < rows["y"].max() < 10
    assert abs(len(rows) - 5000) < 4 * 5000**0.5


def test_vehicle_priors_keep_cars_apart_and_aligned(tmp_path):
    rows = simulated(tmp_path, "process=vehicles", "samples=1", "sweeps=100")
    cars = Rectangle(*(torch.from_numpy(rows[name].copy()) for name in ("x", "y", "width", "length", "angle")))
    polygons = shapely.polygons(cars.outline().numpy())
    assert len(rows) > 10 and shapely.union_all(polygons).area > 0.99 * shapely.area(polygons).sum()
    centres = np.stack([rows["x"], rows["y"]], 1)
    nearest = (np.linalg.norm(centres[:, None] - centres, axis=2) + 999 * np.eye(len(rows))).argmin(1)
    assert np.mean(np.cos(rows["angle"] - rows["angle"][nearest]) ** 2) > 0.7


@pytest.mark.parametrize(
    "option",
    [
        "process=cox",
        "process.beta=-1",
        "process.gamma=2",
        "window=128",
        "samples=0",
        "sampler.cell_size=4",
        "process.radius=-3",
    ],
)
def test_bad_input_gets_one_line(option, tmp_path, capsys):
    with exits_with(1):
        main(["simulate", option, f"output={tmp_path}"])
    assert len(capsys.readouterr().err.splitlines()) == 1
