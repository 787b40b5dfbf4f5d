import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def count_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_still_draws_the_figures_that_it_shows(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    shown = count_figures(notebook)
    assert not re.search(
        r"/(home|tmp|Users)/|site-packages", str([o.get("text") for o in outputs(notebook)])
    )
    monkeypatch.setenv("DFTCODES_QUICK", "1")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook).execute(cwd=tmp_path)
    assert count_figures(notebook) == shown > 0
    assert not [output.text for output in outputs(notebook) if output.get("name") == "stderr"]
