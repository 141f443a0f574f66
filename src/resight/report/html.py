"""Jinja templates, and the displays of notebooks. Every value is escaped."""

import base64
import io
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from resight.report import style


def _number(value: Any, column: object = "") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    return (
        f"{value:,.0f}"
        if column == "ess_bulk" or abs(value) >= 1e5
        else f"{value:,.1f}"
        if abs(value) >= 100
        else f"{value:.4f}"
        if 0 < abs(value) < 0.01 and column != "p_value"
        else f"{value:.3f}"
    )


def _image(figure: Any) -> dict[str, Any]:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return {"data": base64.b64encode(image.getvalue()).decode(), "wide": figure.get_figwidth() > style.COLUMN}


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("resight.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "image": _image, "words": style.words}
    environment.tests["narrow"] = lambda figure: figure.get_figwidth() <= style.COLUMN
    return environment


def display(lines: list[str], tables: dict[str, pd.DataFrame], warnings: list[str] | None = None) -> str:
    """A fragment for a notebook."""
    return templates().get_template("display.html").render(lines=lines, tables=tables, warnings=warnings or [])
