"""The Python examples in the docs run as written."""

import re
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from pp_ebm.cli.config import config_dir

PAGES = [Path(__file__).parents[1] / "docs" / f"{name}.md" for name in ("api", "classical", "sampler", "uncertainty")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        exec(compile(example, str(page), "exec"), {"__name__": "example"})


def test_the_architecture_page_names_real_paths():
    root = Path(__file__).parents[1]
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", (root / "docs" / "architecture.md").read_text("utf-8"))
    assert len(paths) > 50
    assert [path for path in paths if not (root / "pp_ebm" / path).exists()] == []


@pytest.mark.parametrize("command", ["infer", "train", "evaluate", "simulate"])
def test_every_config_key_is_listed(command):
    with initialize_config_dir(str(config_dir()), version_base="1.3"):
        config = OmegaConf.to_container(compose(command))
    nested = [
        key
        for name, value in config.items()
        if isinstance(value, dict) and name not in ("methods", "model", "logger")
        for key in value
    ]
    listed = re.findall(r"`(\w+)`", (Path(__file__).parents[1] / "docs" / "config.md").read_text("utf-8"))
    assert {*config, *nested} - {*listed} == set()
