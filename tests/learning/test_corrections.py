"""Contrastive divergence learns from the corrections that labels make to a sample, and improves detection."""

import json

import pytest
import torch

from pp_ebm.cli.main import main
from pp_ebm.cli.released_runs import load_train_config
from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.learning.map_cache import Batch
from pp_ebm.learning.objectives.corrections import find_corrections
from pp_ebm.models.trained import TrainedModel
from pp_ebm.sampling import Sampler

SCENES = ["+experiment=synthetic", "data.synthetic={size:96,train:16,val:6}", "data.hold_out_one_in=2", "int8=false",
          "start_from=vehicles", "stages=[comparison]", "fit=contrastive",
          "fit.noise=[0.3]", "evaluation.noise=[0.3]"]  # fmt: skip


def corrections(sample, labels, difficult):
    """Correct a sample of points, on maps with a peak at every multiple of 20 px up to 100."""
    terms = {"constant": {"weight": -10.0}, "position": {}, "hard_core": {"reach": 3.5}, "strauss": {"reach": 11}}
    energy = Energy.from_config({"shape": "point", "terms": terms})
    pixels = torch.cartesian_prod(torch.arange(20.0), torch.arange(140.0)).view(20, 140, 1, 2).flip(3) + 0.5
    peaks = torch.tensor([[20.0 * k, 10] for k in range(1, 6)])
    birth = (-(pixels - peaks).square().sum(3)).exp().sum(2)[None].clamp(1e-12)
    maps = Maps(birth, {"position": birth.log() - 10, "presence": birth.log()})
    sample, labels = (Configuration.of([torch.tensor([[x, 10.0] for x in xs]).view(-1, 2)]) for xs in (sample, labels))
    batch = Batch(maps, labels, torch.tensor(difficult, dtype=torch.bool))
    chains = Sampler().start(energy, maps, objects=sample)
    found = find_corrections(energy, chains, batch, torch.Generator().manual_seed(0))
    return found, energy, batch


def test_only_false_objects_and_missed_labels_are_corrected():
    labels = {21: False, 43: False, 80: True, 100: True, 130: False}  # the last is on no peak
    found, energy, batch = corrections([20, 24, 60, 80], [*labels], [*labels.values()])
    assert sorted(found.sample.rows[found.false, 0].tolist()) == [24, 60]
    assert found.missed.rows.tolist() == [pytest.approx([40, 10], abs=1.5)]  # on the peak, not at the label
    missed, false = found.energies(energy, batch)
    rows = found.sample.rows
    whole, grown = (
        energy(Configuration.of([each]), batch.maps) for each in (rows, torch.cat([rows, found.missed.rows]))
    )
    assert missed.tolist() == pytest.approx((grown - whole).tolist(), abs=1e-3)
    for index, value in zip(found.false, false, strict=True):
        rest = energy(Configuration.of([rows[torch.arange(4) != index]]), batch.maps)
        assert value.item() == pytest.approx((whole - rest).item(), abs=1e-3)


def test_an_empty_image_needs_no_correction():
    found, energy, batch = corrections([], [], [])
    assert [len(each) for each in found.energies(energy, batch)] == [0, 0]


def test_it_improves_detection_from_a_poor_start(tmp_path):
    poor = ["energy.terms.position.weight=0.5", "energy.terms.presence.weight=-2", "energy.terms.constant.weight=2"]
    fits = "+comparison.fits={start:{fit:null},fitted:{fit:{steps:25,learning_rate:0.4}}}"
    main(["train", *SCENES, *poor, fits, "comparison.baselines=[]", f"output={tmp_path}"])
    start, _, fitted, _ = json.loads((tmp_path / "comparison.json").read_text())
    assert fitted["ap"] > 0.8 and fitted["difference"] == pytest.approx(fitted["ap"] - start["ap"])
    assert 0.1 < fitted["low"] <= fitted["difference"] <= fitted["high"]
    assert f"| fitted, marginal | {fitted['ap']:.3f}, +" in (tmp_path / "comparison.md").read_text()
    assert TrainedModel.load(tmp_path / "start" / "model").energy["terms"]["constant"]["weight"] == 2


@pytest.mark.parametrize(
    ("option", "message"),
    [("+comparison.fits={a:{methods:[best]}}", "best"), ("+comparison.fits={a:{fit:{false_cost:0}}}", "false_cost")],
)
def test_a_comparison_is_checked_before_anything_is_fitted(option, message, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["train", *SCENES, option, f"output={tmp_path}"])
    assert message in capsys.readouterr().err and not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], {"objective": "contrastive", "positives": "corrections"}),
        (["fit.sweeps=3"], {"objective": "contrastive", "sweeps": 3}),
        (["fit.slope=0.5"], {"objective": "detection", "slope": 0.5, "pull": 0, "noise": [0, 0.3]}),
        (["fit.pull=8"], {"objective": "detection", "pull": 8}),
        (["fit=contrastive", "fit.pull=8"], {"objective": "contrastive"}),
        (["fit=algorithm_2"], {"objective": "contrastive", "positives": "labels", "scale": True}),
    ],
)
def test_dota05_fits_by_contrastive_divergence_unless_the_options_are_for_detection(options, expected, tmp_path):
    fit = load_train_config(["+experiment=dota05", f"output={tmp_path}", *options])["fit"]
    assert {key: fit[key] for key in expected} == expected
