"""Make the site's sidebar from `index.md`: each heading is a section, and each row that opens with a link is a page."""

import re

from sphinx.application import Sphinx


def add_toctrees(app: Sphinx, name: str, source: list[str]) -> None:
    """Put a hidden table of contents for each section into the page."""
    if name != "index":
        return
    toctrees = []
    for section in source[0].split("\n## ")[1:]:
        heading = section.splitlines()[0]
        pages = re.findall(r"(?m)^\| \[(.+?)\]\(([\w/]+)\.md\)", section)
        if pages:
            entries = "\n".join(f"{title} <{page}>" for title, page in pages)
            toctrees.append(f"```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}\n```")
    # Straight under the title, or Sphinx would take every page for a part of the last section.
    title, rest = source[0].split("\n", 1)
    source[0] = "\n\n".join([title, *toctrees, rest])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_toctrees)
