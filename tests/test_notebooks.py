"""The notebooks run as written, show pictures, and use only the public interface."""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
TINY = "SIDE, TRAINING_IMAGES, TEST_IMAGES, NETWORK_STEPS, ENERGY_STEPS = 64, 9, 2, 4, 2"
"""This follows the cell of sizes in a notebook that trains."""
each_notebook = pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_it_runs_quietly_and_shows_a_picture(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.outputs for cell in code_cells(notebook)), "clear the outputs before committing"
    for cell in code_cells(notebook):
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source += "\n" + TINY
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if "<Figure" in str(output) and "image/png" not in output.data]


@each_notebook
def test_it_imports_only_what_is_listed(path):
    quoted = re.findall(r"`([\w.]+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    listed = {*quoted, *(name.partition(".")[0] for name in quoted)}
    source = re.sub(r"(?m)^%.*", "", "\n".join(cell.source for cell in code_cells(nbformat.read(path, 4))))
    ours = [node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom) and "pp_ebm" in node.module]
    assert ours and {name for node in ours for name in (node.module, *(each.name for each in node.names))} <= listed
