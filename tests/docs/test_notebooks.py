"""The notebooks are stored with their results, which `make pictures` refreshes."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.docs.notebooks import without_progress

DOCS = Path(__file__).parents[2] / "docs"
each_notebook = pytest.mark.parametrize("path", sorted(DOCS.glob("*.ipynb")), ids=lambda path: path.name)


def kinds_shown(notebook):
    """For each cell, the kinds of its results: text, tables and pictures."""
    results = [without_progress(cell.get("outputs", [])) for cell in notebook.cells]
    return [{kind for output in outputs for kind in output.get("data", {})} for outputs in results]


@each_notebook
def test_a_notebook_is_stored_small_with_its_tables_and_pictures(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1)), "run: make pictures"
    assert {"text/html", "image/png"} <= set().union(*kinds_shown(notebook))
    assert path.stat().st_size < 150_000


@each_notebook
def test_a_notebook_holds_no_trace_of_the_computer_that_ran_it(path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.metadata for cell in notebook.cells)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        texts = [output.get("text", ""), *(text for kind, text in output.get("data", {}).items() if "text" in kind)]
        assert not re.search(r"(?<![\w<])/\w+/|[A-Z]:\\|0x[0-9a-f]{6}|<progress", " ".join(texts))


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_shows_what_is_stored(path, new_project, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    stored = kinds_shown(notebook)
    folder = shutil.copytree(new_project, tmp_path / "project")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    assert kinds_shown(notebook) == stored, "run: make pictures"
