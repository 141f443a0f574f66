"""Jinja templates, and the displays of notebooks. Every value is escaped."""

import base64
import io
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from resight.report.canvas import COLUMN
from resight.report.names import words


class Captioned(NamedTuple):
    """A figure as it stands on a page."""

    caption: str
    data: str  # SVG, in base 64
    wide: bool


def _number(value: object, column: object = "") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if column == "ess_bulk" or abs(value) >= 1e5:
        return f"{value:,.0f}"
    if abs(value) >= 100:
        return f"{value:,.1f}"
    return f"{value:.4f}" if 0 < abs(value) < 0.01 and column != "p_value" else f"{value:.3f}"


def captioned(caption: str, figure: Figure) -> Captioned:
    """Draw a figure for a page."""
    image = io.BytesIO()
    if layout := figure.get_layout_engine():  # laid out now, it is spared the rehearsal that saving would give it
        FigureCanvasSVG(figure)
        figure.set_dpi(72)
        layout.execute(figure)
        figure.set_layout_engine("none")
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return Captioned(caption, base64.b64encode(image.getvalue()).decode(), wide=figure.get_figwidth() > COLUMN)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("resight.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "words": words}
    return environment


def render(template: str, **values: object) -> str:
    """Fill one of the files in `templates/`."""
    return _templates().get_template(template).render(**values)


def display(lines: Sequence[str], tables: Mapping[str, pd.DataFrame], warnings: Sequence[str] = ()) -> str:
    """A fragment for a notebook."""
    return render("display.html", lines=lines, tables=tables, warnings=warnings)
