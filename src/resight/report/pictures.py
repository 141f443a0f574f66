"""A figure once it is drawn: for a page, and as the files that go into a paper."""

import base64
import io
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import matplotlib
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from resight.data.safe_csv import as_csv
from resight.report.canvas import COLUMN, Columns, OwnFigure

_LONGEST_NAME = 60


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
    """Draw a figure."""
    if layout := figure.get_layout_engine():  # laid out now, it is spared the rehearsal that saving would give it
        FigureCanvasSVG(figure)
        figure.set_dpi(72)
        layout.execute(figure)
        figure.set_layout_engine("none")
    svg = _saved(figure, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return Picture(caption, figure.get_figwidth() > COLUMN, svg, _files(figure) if with_files else {})


def _files(figure: Figure) -> dict[str, bytes]:
    assert isinstance(figure, OwnFigure)
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        pdf = _saved(figure, format="pdf", metadata={"CreationDate": None})
    numbers = pd.concat(map(_as_table, figure.numbers))
    return {".pdf": pdf, ".png": _saved(figure, format="png", dpi=300), ".csv": as_csv(numbers).encode()}


def _saved(figure: Figure, **options: object) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, **options)  # type: ignore[arg-type]
    return image.getvalue()


def _as_table(columns: Columns) -> pd.DataFrame:
    return pd.DataFrame({name: getattr(values, "values", values) for name, values in columns.items()})


def files_of(pictures: Iterable[Picture]) -> dict[str, bytes]:
    """By names that come from the captions, and are safe on any system."""
    found: dict[str, bytes] = {}
    for one in pictures:
        stem = name = re.sub(r"[^a-z0-9]+", "_", one.caption.lower())[:_LONGEST_NAME].strip("_") or "figure"
        for number in range(2, len(found) + 3):
            name = f"{stem}_{number}" if f"{name}.csv" in found else name
        found |= {name + suffix: contents for suffix, contents in one.files.items()}
    return found
