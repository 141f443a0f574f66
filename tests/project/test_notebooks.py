"""The notebooks as they are stored; and, with `pytest -m notebooks` as in CI, as they run."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook, new_output
from references import shared

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LOCAL_PATH = re.compile(r"(?<![\w<])/[\w.-]+/[\w.-]+|\b[A-Z]:\\|~/|site-packages|ipykernel_")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def has_a_figure(notebook):
    return any("image/png" in output.get("data", {}) for output in outputs_of(notebook))


@each_notebook
def test_notebook_is_stored_with_small_clean_outputs(path):
    """If this fails, run docs/run_notebooks.py."""
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("execution" in cell.metadata for cell in code)
    assert has_a_figure(notebook)
    assert path.stat().st_size < 250_000
    for output in outputs_of(notebook):
        assert output.output_type != "error"
        texts = [text for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
        text = "\n".join([output.get("text", ""), *texts])
        assert not LOCAL_PATH.findall(text)
        assert "<progress" not in text


def test_a_stored_warning_keeps_its_text_and_loses_its_path():
    warning = "/tmp/ipykernel_7/12.py:3: ResightWarning: 9 draws diverged. Try: more.\n  fit = model.fit()\n"
    cell = new_code_cell(outputs=[new_output("stream", name="stderr", text=warning * 2)])
    kernel = {"name": "python3", "display_name": "Python 3"}
    notebook = new_notebook(cells=[cell], metadata={"kernelspec": kernel})
    runpy.run_path(ROOT / "docs/run_notebooks.py")["tidy"](notebook)
    assert LOCAL_PATH.search(warning)
    assert outputs_of(notebook)[0].text == "ResightWarning: 9 draws diverged. Try: more.\n" * 2


@pytest.mark.notebooks
@pytest.mark.filterwarnings("ignore")  # Jupyter's own
@each_notebook
def test_notebook_runs_and_shows_a_figure(path, monkeypatch, tmp_path):
    monkeypatch.setenv("RESIGHT_DRAWS", "100")
    if "RESIGHT_DATA" in path.read_text():
        monkeypatch.setenv("RESIGHT_DATA", str(shared("data")))
    assert has_a_figure(NotebookClient(nbformat.read(path, 4), timeout=600).execute(cwd=tmp_path))
