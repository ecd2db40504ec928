"""The Python examples in the docs run as written."""

import re
from pathlib import Path

import pytest

PAGES = [Path(__file__).parents[1] / "docs" / f"{name}.md" for name in ("api", "classical", "sampler")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        exec(compile(example, str(page), "exec"), {"__name__": "example"})
