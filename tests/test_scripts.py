"""The benchmark runner finds its sections, and the released script names still reach theirs."""

import importlib
import runpy
import sys
from pathlib import Path

import pytest
import torch
from PIL import Image

import pp_ebm
from pp_ebm.data.synthetic import car_park
from pp_ebm.models.trained import TrainedModel
from tests.outcomes import exits_with

SCRIPTS = Path(__file__).parents[1] / "scripts"
SPEED = "strauss threads area scenes start large pipeline yolo page memory striped workers million seams"
CLASSICAL = "birds palms nuclei neon discs colony optimisers contrasts"
NEW_SECTION = '''
from benchmarks.sections import section

def add_options(parser):
    parser.add_argument("--word")

@section("brand-new", needs="gulls")
def brand_new(options):
    """Say a word."""
    yield f"{options.word} in {options.data.name} and {options.dota.name}"
'''


@pytest.fixture
def sections(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("benchmarks.sections")


@pytest.fixture
def run(sections, monkeypatch):
    def run(script, *arguments, code=0):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        with exits_with(code):
            runpy.run_path(str(SCRIPTS / script), run_name="__main__")

    return run


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("benchmark.py --data D --yolo-python P", SPEED),
        ("benchmark.py memory --scale 0.1 palms", "memory palms"),
        ("benchmark_classical.py --data D --obj-mpp P --split train", CLASSICAL),
        ("benchmark_classical.py optimisers --models discs", "optimisers"),
        ("results.py --data D --output O", "results"),
        ("uncertainty.py --data D", "uncertainty"),
        ("check_forms.py --scenes A B --only edges", "forms"),
    ],
)
def test_a_released_command_runs_its_sections(command, names, sections, run, monkeypatch):
    ran = []
    monkeypatch.setattr(sections.Section, "lines", lambda self, _: ran.append(self.name) or [])
    run(*command.split())
    assert sorted(ran) == sorted(names.split())


def test_a_new_file_is_a_new_section(run, tmp_path, monkeypatch, capsys):
    (tmp_path / "brand_new.py").write_text(NEW_SECTION)
    package = sys.modules["benchmarks"]
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    data = tmp_path / "sets"
    run("benchmark.py", "brand-new", "--data", data)
    assert f"skipped: there is no {data / 'gulls'}" in capsys.readouterr().out
    for folder in ("gulls", "my_dota/test"):
        (data / folder).mkdir(parents=True)
    for given, dota in ((data, "dota05"), (data / "my_dota", "my_dota")):
        run("benchmark.py", "brand-new", "--word", "hello", "--data", given)
        assert capsys.readouterr().out == f"\nbrand-new: Say a word.\n  hello in sets and {dota}\n"


def test_an_unknown_section_lists_the_known_ones(run, capsys):
    run("benchmark.py", "luck", code=2)
    line = capsys.readouterr().err.splitlines()[-1]
    assert "no section luck" in line and "strauss" in line


@pytest.mark.parametrize("name", ["forms", "results", "uncertainty"])
def test_a_study_with_no_data_fails_in_one_line(name, run, tmp_path, capsys):
    run("benchmark.py", name, "--data", tmp_path, "--output", tmp_path / "out", code=1)
    (line,) = capsys.readouterr().err.splitlines()
    assert str(tmp_path / "dota05") in line


def test_the_priors_are_drawn(run, tmp_path, capsys):
    run("plot_priors.py", "--output", tmp_path / "priors.png")
    assert Image.open(tmp_path / "priors.png").width > 400
    run("figures.py", "priors", "absent", "--output", tmp_path / "none.png", code=1)
    assert "absent" in capsys.readouterr().err and not (tmp_path / "none.png").exists()


def test_a_pruned_model_is_smaller_and_still_counts_and_takes_its_teacher(sections, monkeypatch, tmp_path):
    data = ["+experiment=synthetic", "data.synthetic={size:96,train:8}", "data.hold_out_one_in=2"]
    script = importlib.import_module("prune_network")
    monkeypatch.setattr(script, "PATCHES", 24)
    monkeypatch.setattr(sys, "argv", ["prune_network.py", "vehicles", str(tmp_path / "thin"), *data])
    script.main()
    steps = {"steps": 2, "batch": 2, "teacher": "vehicles", "tuning_rate": 1e-6}
    tuned = pp_ebm.train(None, *data, start_from=tmp_path / "thin", stages=["network"], network=steps, output=tmp_path)
    wide, thin = (sum(map(torch.numel, each.weights.values())) for each in (TrainedModel.load("vehicles"), tuned.model))
    pixels, vehicles = car_park((160, 160), seed=50)
    assert thin < 0.7 * wide
    assert len(pp_ebm.Detector(tuned.model, "localmax")(pixels)) == pytest.approx(len(vehicles), rel=0.25)
