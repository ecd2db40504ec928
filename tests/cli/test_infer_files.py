import csv
import shlex

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from pp_ebm.cli.config import load_config
from pp_ebm.cli.main import main
from pp_ebm.verification import draw_plots, estimate_count


def cells(count):
    y, x = np.mgrid[:96, :128] + 0.5
    discs = sum((np.hypot(x - 16 - 24 * (k % 5), y - 20 - 28 * (k // 5)) < 5 for k in range(count)), 0.0 * x)
    return (40 + 150 * ndimage.gaussian_filter(discs, 0.5) + np.random.default_rng(count).normal(0, 3, x.shape)).round()


def infer(tmp_path, image, *options, table="summary.csv"):
    main(["infer", f"image={tmp_path / image}", f"output={tmp_path / 'out'}", "model=discs", "formats=[csv]", *options])
    return rows(tmp_path / "out" / table)


def rows(path):
    return [*csv.DictReader(path.read_text().splitlines())]


def test_a_stack_is_counted_by_plane_in_micrometres(tmp_path, capsys):
    stack = np.array([[cells(2), cells(count)] for count in (4, 9)], np.uint8)
    stated = {"axes": "ZCYX", "unit": "um", "Labels": ["DAPI", "GFP"] * 2}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 2), metadata=stated)
    summary = infer(tmp_path, "a.tif", "model.radius=[1.5um,4um]", "model.band=gfp")
    assert [(row["image"], row["plane"], row["count"]) for row in summary] == [
        ("a.tif", "z1", "4"),
        ("a.tif", "z2", "9"),
    ]
    assert float(summary[1]["diameter_mean_um"]) == pytest.approx(5, abs=0.4)
    assert (
        float(summary[1]["per_mm2"]) == pytest.approx(9 / (0.064 * 0.048), rel=1e-4) and "per_megapixel" in summary[1]
    )
    assert all(
        float(row["radius_um"]) == pytest.approx(float(row["radius"]) / 2) for row in rows(tmp_path / "out/a_z2.csv")
    )
    capsys.readouterr()
    assert [row["count"] for row in infer(tmp_path, "a.tif", "model.radius=[3,8]")] == ["2", "2"]
    assert capsys.readouterr().err.count("only the first of its 2 channels") == 1
    (row,) = infer(tmp_path, "a.tif", "model.radius=[3,8]", "model.band=2", "planes=max")
    assert (row["plane"], row["count"]) == ("max", "9")


def test_borders_hide_nothing_and_are_reported(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "a.tif", np.pad(cells(7) / 10, 20, constant_values=-9999).astype(np.float32))
    tifffile.imwrite(tmp_path / "b.tif", np.pad(cells(7), 20, constant_values=255).astype(np.uint8))
    summary = infer(tmp_path, "*.tif", "model.radius=[3,8]")
    assert [(row["count"], float(row["area_px2"])) for row in summary] == [("7", 96 * 128)] * 2
    assert capsys.readouterr().out.count("is taken as nodata") == 2


def test_verify_shows_and_trains_on_the_channel_that_was_counted(tmp_path):
    channels = np.array([0 * cells(0), cells(9)], np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", channels, imagej=True, metadata={"axes": "CYX", "Labels": ["DAPI", "GFP 2"]})
    infer(tmp_path, "a.tif", "model.radius=[3,8]", "model.band=GFP 2")
    table = draw_plots(tmp_path / "a.tif", tmp_path / "out", tmp_path / "check").table
    header, *lines = table.read_text().splitlines()
    table.write_text("\n".join([header, *(f"{line}3" for line in lines)]))
    estimate = estimate_count(table)
    assert estimate.model_count == 9
    assert load_config("train", shlex.split(estimate.training_command)[2:]).bands == ["GFP 2"]
