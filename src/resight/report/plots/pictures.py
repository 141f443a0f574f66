"""Rendering a figure into a *picture*: an SVG for a page, and the files that go into a paper."""

import base64
import io
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from resight.io.files.safe_csv import as_csv
from resight.report.plots.canvas import COLUMN_WIDTH, RecordedFigure

_PNG_DPI = 300
_MAX_FILE_NAME = 60  # characters
_SAVE_SETTINGS = {
    "pdf.fonttype": 42,  # embed TrueType fonts, which journals ask for and editors can open
    "svg.hashsalt": "resight",  # or else the ids in an SVG are random
}
_QUICK_PNG = {"compress_level": 1}  # flat colours gain little from more
_NO_SVG_METADATA = dict.fromkeys(["Date", "Creator", "Format", "Type"])


class Captioned(NamedTuple):
    """A figure that is ready to be rendered, with the `name` by which `plot` knows it."""

    name: str
    caption: str
    figure: Figure


class Picture(NamedTuple):
    """A rendered figure. `files` holds its PDF, PNG and CSV by suffix, if they were asked for."""

    name: str
    caption: str
    is_wide: bool
    svg: bytes
    files: Mapping[str, bytes]

    @property
    def data_url(self) -> str:
        """The SVG, as the `src` of an `img` element."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def render_figure(captioned: Captioned, with_files: bool = False) -> Picture:
    """Save a figure as SVG, and if `with_files` also as PDF and PNG, with its numbers as CSV."""
    name, caption, figure = captioned
    files = {}
    with matplotlib.style.context(["default", _SAVE_SETTINGS]):
        # Left to `savefig`, the layout would be worked out again for each format.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        svg = _save(figure, format="svg", dpi=150, metadata=_NO_SVG_METADATA)
        if with_files:
            files[".pdf"] = _save(figure, format="pdf", metadata={"CreationDate": None})
            files[".png"] = _save(figure, format="png", dpi=_PNG_DPI, pil_kwargs=_QUICK_PNG)
            files[".csv"] = as_csv(_numbers_of(figure)).encode()
    is_wide = figure.get_figwidth() > COLUMN_WIDTH
    return Picture(name, caption, is_wide, svg, files)


def _save(figure: Figure, **options: object) -> bytes:
    """Return the contents of the file that `savefig` writes with these options."""
    file = io.BytesIO()
    figure.savefig(file, **options)  # type: ignore[arg-type]
    return file.getvalue()


def _numbers_of(figure: Figure) -> pd.DataFrame:
    """Return the numbers that one of our own figures shows, as one table."""
    assert isinstance(figure, RecordedFigure)
    tables = []
    for columns in figure.numbers:
        # A Series would bring its own index, by which pandas would align the columns.
        arrays = {name: getattr(values, "values", values) for name, values in columns.items()}
        tables.append(pd.DataFrame(arrays))
    return pd.concat(tables)


def files_of(pictures: Iterable[Picture]) -> dict[str, bytes]:
    """Return the files of some pictures, by names from their captions that suit any system."""
    files = {}
    stems: set[str] = set()
    for picture in pictures:
        plain = re.sub(r"[^a-z0-9]+", "_", picture.caption.lower())
        base = plain[:_MAX_FILE_NAME].strip("_") or "figure"
        stem = base
        number = 1
        while stem in stems:
            number += 1
            stem = f"{base}_{number}"
        stems.add(stem)
        for suffix, contents in picture.files.items():
            files[stem + suffix] = contents
    return files
