"""A figure once it is drawn: for a page, and as the files that go into a paper."""

import base64
import io
import re
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import NamedTuple

import pandas as pd
import pypdfium2
import vl_convert
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure

from resight.io.files.safe_csv import as_csv
from resight.report.plots.canvas import COLUMN, Columns, OwnFigure, Undrawable
from resight.report.plots.png import as_png

_DPI = 300  # of a PNG
_LONGEST_NAME = 60  # of a file


class Picture(NamedTuple):
    """`files` holds its PDF, its PNG and its numbers as CSV, by suffix, if they were asked for."""

    caption: str
    is_wide: bool
    svg: bytes
    files: Mapping[str, bytes]

    @property
    def source(self) -> str:
        """For an `img` element."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def picture(caption: str, figure: Figure, with_files: bool = False) -> Picture:
    """Draw a figure, unless it shows no numbers."""
    if isinstance(figure, OwnFigure) and not figure.numbers:
        raise Undrawable(f"The figure '{caption}' has nothing to show.")
    svg = _OneRenderer(figure).as_svg()
    return Picture(
        caption,
        figure.get_figwidth() > COLUMN,
        svg.encode(),
        _files(svg, figure) if with_files else {},
    )


class _OneRenderer(FigureCanvasSVG):
    """It lays out and draws in two thirds of the time of `savefig`, which draws twice and measures
    each text thrice.
    """

    def as_svg(self) -> str:
        svg, no_metadata = io.StringIO(), dict.fromkeys(["Date", "Creator", "Format", "Type"])
        self.figure.set_dpi(72)
        self._renderer = RendererSVG(
            *self.figure.bbox.size, svg, image_dpi=150, metadata=no_metadata
        )
        self.figure.draw(self._renderer)
        self._renderer.finalize()
        return svg.getvalue()

    def get_renderer(self) -> RendererSVG:
        """The layout asks for it."""
        return self._renderer


def _files(svg: str, figure: Figure) -> dict[str, bytes]:
    """The images are converted from the page's, far sooner than Matplotlib would draw them again."""
    assert isinstance(figure, OwnFigure)
    # it makes a point of each pixel
    in_points = re.sub(r'\b(width|height)="([\d.]+)pt"', r'\1="\2"', svg, count=2)
    pdf = vl_convert.svg_to_pdf(in_points)
    with closing(pypdfium2.PdfDocument(pdf)) as document:
        png = as_png(document[0].render(_DPI / 72, rev_byteorder=True).to_numpy(), _DPI)
    numbers = pd.concat(map(_as_table, figure.numbers))
    return {".pdf": pdf, ".png": png, ".csv": as_csv(numbers).encode()}


def _as_table(columns: Columns) -> pd.DataFrame:
    return pd.DataFrame(
        {name: getattr(values, "values", values) for name, values in columns.items()}
    )


def files_of(pictures: Iterable[Picture]) -> dict[str, bytes]:
    """By names that come from the captions, and are safe on any system."""
    found: dict[str, bytes] = {}
    for one in pictures:
        stem = name = (
            re.sub(r"[^a-z0-9]+", "_", one.caption.lower())[:_LONGEST_NAME].strip("_") or "figure"
        )
        for number in range(2, len(found) + 3):
            name = f"{stem}_{number}" if f"{name}.csv" in found else name
        found |= {name + suffix: contents for suffix, contents in one.files.items()}
    return found
