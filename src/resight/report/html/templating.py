"""Filling the Jinja templates of pages and of notebook displays. Every value is escaped."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from resight.report.text.findings import Findings
from resight.report.text.names import display_name

_NUMBER = r"[−\d][\d.,]*"
_ESTIMATE_WITH_INTERVAL = re.compile(rf"{_NUMBER} \({_NUMBER} to {_NUMBER}\)")


def render_template(template: str, **values: object) -> str:
    """Fill one of the files in `templates/`, and return the HTML."""
    return _environment().get_template(template).render(**values)


def display(
    lines: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str] = (),
    findings: Findings | None = None,
) -> str:
    """Return the HTML by which an object shows itself in a notebook."""
    return render_template(
        "display.html", lines=lines, tables=tables, warnings=warnings, findings=findings
    )


@cache
def _environment() -> jinja2.Environment:
    """Return the Jinja environment, with the filters that the templates use."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("resight.report.html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["table_cell"] = _table_cell
    environment.filters["display_name"] = display_name
    environment.filters["bold_estimates"] = _bold_estimates
    return environment


def _table_cell(value: object) -> str:
    """Return the text for one value of a table."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.3f}"
    return str(value)


def _bold_estimates(text: str) -> Markup:
    """Escape a paragraph, and put in bold each estimate that has an interval."""
    escaped = str(escape(text))
    return Markup(_ESTIMATE_WITH_INTERVAL.sub(r"<b>\g<0></b>", escaped))
