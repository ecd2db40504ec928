"""Mistakes in a user's terms and moves, and the helper that checks them."""

import re

import pytest
import torch

from pp_ebm.energy import Configuration, Energy, Maps
from pp_ebm.plugins import load_plugins, plugins_digest
from pp_ebm.sampling import Sampler
from pp_ebm.sampling.checks import check
from pp_ebm.utils.errors import UserError
from tests.support import guide_examples

TERM, MOVE, CHECKS = guide_examples()
BODY = "return -xp.exp(-((a.distance(b) - gap) ** 2))"
PAIR = Configuration.of([torch.tensor([[1.0, 1.0], [4.0, 5.0]])])


@pytest.fixture
def load(tmp_path, own_parts):
    def write_and_load(source, name="mine.py"):
        (tmp_path / name).write_text(source)
        load_plugins(tmp_path / name)

    return write_and_load


def edited(source, old, new):
    """And the start of a message that points at the line marked `# here`."""
    assert old in source
    source = source.replace(old, new, 1) + "\nimport math, numpy, torch\n"
    return source, rf"^\S*mine\.py:{source[: source.index('# here')].count(chr(10)) + 1}: .*"


def spacing():
    return Energy.from_config({"shape": "point", "terms": {"spacing": {}}})


def on_torch():
    return spacing()(PAIR, Maps.blank(32, 32, 0.01))


def on_kernels():
    return Sampler().start(spacing(), Maps.blank(32, 32, 0.01))


@pytest.mark.parametrize("run", [on_torch, on_kernels])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (BODY, "return (gap +* 2)  # here", "SyntaxError"),
        ("import xp", "import xp\nimport absent_package  # here", "No module named 'absent_package'"),
        (BODY, "if a.distance(b) < gap:  # here\n            return 1.0\n        return 0.0", "xp.where"),
        (BODY, "return max(a.x, b.x)  # here", "xp.maximum"),
        (BODY, "return math.cos(a.x)  # here", "functions of xp"),
        (BODY, "return torch.cos(a.x)  # here", "functions of xp"),
        (BODY, "return numpy.cos(a.x)  # here", "functions of xp"),
        (BODY, "return a.x.abs()  # here", "functions of xp"),
        (BODY, "return xp.where(a.x, 1.0, 0.0)  # here", "conditions"),
        (BODY, "return xp.cosine(a.x)  # here", "cosine"),
        (BODY, "return a.angle  # here", "'Point' object has no attribute 'angle'"),
        ("gap):\n        " + BODY, "image):\n        return image.at('heat', a.x, a.y)  # here", "map 'heat'"),
        ("(a, b, gap):", "(a, b, gaps):  # here", "argument 'gaps'"),
        ("@staticmethod\n    def energy(a, b, gap):", "def energy(a, b, gap):  # here", "@staticmethod"),
        ("gap):\n        return", "gap):  # here\n       ", "returns nothing"),
        (BODY, "root = xp.sqrt(a.distance(b) - gap)  # here\n        return 2 * root", "NaN"),
        ("Spacing(PairTerm):", "Strauss(PairTerm):  # here", "'strauss' is built in"),
        ("Spacing(PairTerm):", "Spacing(PairTerm):  # here\n    pass\nclass Rest:", "no `energy`"),
        ("Spacing(PairTerm):", "Other(PairTerm):  # here\n    reduce = 'mean'\nclass Rest:", "reduce"),
    ],
)
def test_a_mistake_in_a_term_points_at_its_line(load, old, new, message, run):
    source, place = edited(TERM, old, new)
    with pytest.raises(UserError, match=place + re.escape(message)):
        load(source)
        run()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("normal(key, 1)", "gauss(key, 1)  # here", "gauss"),
        ("normal(key, 1)", "normal(key)  # here", "normal"),
        ("size * normal(key, 1)", "count  # here", "float32"),
        ("size * normal(key, 1)", "torch.rand(1)  # here", "rand"),
        ("size: float) -> Outcome:", "size) -> Outcome:  # here", "type of 'size'"),
        (", size: float) -> Outcome:", ") -> Outcome:  # here", "must be declared as"),
        ("-> Outcome:", "-> Outcome:  # here\n        size = 1.0\n    def rest():", "no outcome"),
        ("Nudge(Move):", "Nudge(Move):  # here\n    def apply(): ...\nclass Rest:", "@device"),
    ],
)
def test_a_mistake_in_a_move_points_at_its_line(load, old, new, message):
    source, place = edited(MOVE, old, new)
    with pytest.raises(UserError, match=place + re.escape(message)):
        load(source + TERM)
        Sampler.from_config({"moves": {"nudge": {}}}).start(spacing(), Maps.blank(32, 32, 0.01)).run(1)


def test_files_that_cannot_serve_are_named(load, tmp_path):
    with pytest.raises(UserError, match=r"absent\.py: cannot be read"):
        load_plugins("absent.py")
    with pytest.raises(UserError, match=r"mine\.py: it defines no term"):
        load("x = 1")
    load(TERM, "a.py")
    load(TERM, "b.py")  # as when a notebook's class moves to a file
    with pytest.raises(UserError, match=r"a\.py and .*b\.py both define the term Spacing"):
        load_plugins([tmp_path / "a.py", tmp_path / "b.py"])


def test_a_notebook_may_define_its_class_again(own_parts):
    energies = []
    for value in (1.0, 2.0):
        exec(TERM.replace(BODY, f"return {value}"), {"__name__": "__main__"})
        energies.append(on_torch().item())
    assert energies == [2.0, 4.0]


def test_the_guides_checks_pass(load, tmp_path, monkeypatch):
    load(TERM, "my_prior.py")
    load(MOVE, "my_move.py")
    monkeypatch.chdir(tmp_path)
    exec(CHECKS, {})


def test_conditions_and_remainders_mean_the_same_in_the_kernels(load):
    same_column = "(xp.floor(a.x / 8) == xp.floor(b.x / 8))"
    load(
        TERM.replace('"min"', '"sum"').replace(
            BODY, f"return {same_column} * ((a.y - b.y) % gap) - 2 ** (a.x / 70) * (a.x > b.x)"
        )
    )
    assert check("spacing", "point")["energy"] < 1e-4


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return (2 if torch.is_tensor(gap) else 1) * -xp.exp(-((a.distance(b) - gap) ** 2))", "different energies"),
        ("return xp.where(a.x > 30, xp.sqrt(a.x - 30), 0.0)", "gradient is NaN"),
    ],
)
def test_the_check_fails_a_wrong_term(load, body, message):
    load("import torch\n" + TERM.replace(BODY, body))
    with pytest.raises(UserError, match=rf"mine\.py:13: .*{message}"):
        check("spacing", "point")


def test_the_check_fails_a_wrong_move_and_an_edit_is_never_stale(load):
    """The versions differ in one character of a constant, and share a file, a name and a process."""
    source = MOVE.replace("size * normal(key, 1)", "size * normal(key, 1) + BIAS").replace(
        "return try_replace", "return wp.vec3(0.0, 0.0, BIAS) + try_replace"
    )
    load(source + "BIAS = 0.0")
    before = plugins_digest()
    check("nudge", "point")
    load(source + "BIAS = 0.3")
    assert plugins_digest() != before
    with pytest.raises(UserError, match=r"mine\.py:14: .*changes the distribution.*reports is not"):
        check("nudge", "point")
