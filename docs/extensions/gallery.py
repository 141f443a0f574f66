"""Bring `notebooks/` into the site, and show each row of `gallery.md` as a card with a figure from its notebook."""

import base64
import re
import shutil
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

DOCS = Path(__file__).parents[1]
COPIES = DOCS / "notebooks"  # Sphinx reads only what is under docs/

TABLE = re.compile(r"(?m)(?:^\|.*\n)+")
ROW = re.compile(r"\| \[(?P<title>.+?)\]\(notebooks/(?P<name>\w+)\.ipynb\) \| (?P<text>.+) \|")


def thumbnail(notebook: NotebookNode, name: str) -> bytes:
    """The figure of the cell that is tagged `thumbnail`, or else the last figure."""
    tagged = [cell for cell in notebook.cells if "thumbnail" in cell.metadata.get("tags", [])]
    outputs = [output.get("data", {}) for cell in tagged or notebook.cells for output in cell.get("outputs", [])]
    figures = [data["image/png"] for data in outputs if "image/png" in data]
    if not figures:
        raise ExtensionError(f"{name} has no figure for the gallery. Run docs/run_notebooks.py.")
    return base64.b64decode(figures[-1])


def copy_notebooks(app: Sphinx) -> None:
    """Copy each notebook, with its links to the manual mended, and write its thumbnail beside it."""
    shutil.rmtree(COPIES, ignore_errors=True)
    COPIES.mkdir()
    for path in (DOCS.parent / "notebooks").glob("*.ipynb"):
        text = path.read_text(encoding="utf-8").replace("](../docs/", "](../")
        (COPIES / path.name).write_text(text, encoding="utf-8")
        (COPIES / f"{path.stem}.png").write_bytes(thumbnail(nbformat.reads(text, 4), path.name))


def cards(table: re.Match[str]) -> str:
    """A grid of cards in the place of a table of notebooks."""
    rows = list(ROW.finditer(table[0]))
    lines = ["````{grid} 1 2 2 2", ":gutter: 3", ":class-container: gallery", ""]
    for row in rows:
        lines += [f"```{{grid-item-card}} {row['title']}", f":img-top: notebooks/{row['name']}.png"]
        lines += [f":img-alt: A figure from {row['title']}", f":link: notebooks/{row['name']}", ":link-type: doc"]
        lines += ["", row["text"], "```"]
    lines += ["````", "", "```{toctree}", ":hidden:", "", *(f"notebooks/{row['name']}" for row in rows), "```", ""]
    return "\n".join(lines)


def link_to_copies(app: Sphinx, name: str, source: list[str]) -> None:
    """Point a page's links at the copies, and lay out the gallery."""
    to_docs = "../" * name.count("/")
    source[0] = source[0].replace(f"]({to_docs}../notebooks/", f"]({to_docs}notebooks/")
    if name == "gallery":
        source[0] = TABLE.sub(cards, source[0])


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", link_to_copies)
