"""Rerun the notebooks, or just those given as arguments, and store their outputs small and free of local paths."""

import base64
import io
import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
REAL_DATA = NOTEBOOKS.parents[1] / "shared" / "data"

# Python puts the file and line before a warning, and repeats that line of code after it.
WARNING = re.compile(r"^.+?:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def with_palette(png: str) -> str:
    """A figure in 256 colours, which takes about a third of the room. Both are in base 64."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def is_progress_bar(output: NotebookNode) -> bool:
    """Whether it is the sampler's bar, or that bar's style sheet."""
    return output.output_type == "display_data" and "nutpie" in output.data.get("text/html", "")


def tidy(notebook: NotebookNode) -> None:
    """Keep what a reader needs, and nothing about the machine that ran it. Every warning stays."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
        for output in cell.outputs:
            if output.output_type == "stream":
                output.text = WARNING.sub(r"\1", output.text)
            elif "image/png" in output.data:
                output.data["image/png"] = with_palette(output.data["image/png"])


def rerun(path: Path) -> None:
    """Run a notebook in its own folder, and write it back. An error leaves the file as it was."""
    notebook = nbformat.read(path, 4)
    client = NotebookClient(notebook, timeout=None, record_timing=False, coalesce_streams=True)
    client.execute(cwd=path.parent)
    tidy(notebook)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("RESIGHT_DRAWS", None)  # the stored outputs are those of a full run
    if REAL_DATA.is_dir():
        os.environ.setdefault("RESIGHT_DATA", str(REAL_DATA))
    for path in list(map(Path, sys.argv[1:])) or sorted(NOTEBOOKS.glob("*.ipynb")):
        rerun(path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB", flush=True)
