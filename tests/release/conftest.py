"""Every test here runs once for each release in `stored`, which `write_fixtures.py` fills."""

import json
import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("stored/*/commands.json"))
assert RELEASES, "the fixtures of the releases are missing"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch, own_parts):
    """Work in a copy of a release's folder, with no plugin loaded, and give the content of its JSON files by name."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    return {file.stem: json.loads(file.read_text("utf-8")) for file in request.param.glob("*.json")}
