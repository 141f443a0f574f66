"""Jinja templates, and the displays of notebooks. Every value is escaped."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from resight.report.text.findings import Findings
from resight.report.text.names import words


def _number(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    return f"{value:,.3f}" if isinstance(value, float) else str(value)


def _emphasised(text: str) -> Markup:
    """With each estimate that has an interval in bold."""
    return Markup(
        re.sub(r"[−\d][\d.,]* \([−\d][\d.,]* to [−\d][\d.,]*\)", r"<b>\g<0></b>", str(escape(text)))
    )


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("resight.report.html")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "words": words, "emphasised": _emphasised}
    return environment


def render(template: str, **values: object) -> str:
    """Fill one of the files in `templates/`."""
    return _templates().get_template(template).render(**values)


def display(
    lines: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str] = (),
    findings: Findings | None = None,
) -> str:
    """A fragment for a notebook."""
    return render("display.html", lines=lines, tables=tables, warnings=warnings, findings=findings)
