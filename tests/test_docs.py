"""The Python examples in the docs run as written."""

import re
from pathlib import Path

import pytest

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
