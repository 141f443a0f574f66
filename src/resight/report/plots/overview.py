"""The overview: a forest plot of the main estimates, labelled in words."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from resight.report.plots import style
from resight.report.plots.canvas import Undrawable, Where, panels
from resight.report.text.findings import prominent_tables, reportable
from resight.report.text.names import display_name
from resight.report.text.phrases import Wording
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Tidy

OVERVIEW = "overview"

# These limits keep the figure on a report's first screen.
_MAX_PANELS = 4
_MAX_ROWS = 13
_MAX_ROWS_IN_PANEL = 6
_MAX_LABEL = 34  # letters

_ROW_HEIGHT = 0.15  # inches
_TITLE_AND_SCALE_HEIGHT = 0.42  # inches, for each panel


def lead_with_own_figure(tabulator: Tabulator) -> str | None:
    """Return the name of the first finding if it has too many values for an overview, else None."""
    tables = prominent_tables(tabulator)
    if not tables:
        return None
    lead = tables[0]
    max_rows = 1 if lead.counts_animals else _MAX_ROWS_IN_PANEL
    return lead.name if len(lead) > max_rows else None


def plot_overview(tabulator: Tabulator, ax: Where = None) -> Figure:
    """Draw a panel for each of the first few quantities of the findings, on a scale of its own."""
    tables = _tables_to_show(tabulator)
    if not tables:
        raise Undrawable(
            "No estimate can be drawn: each is fixed, confounded, or little but its prior."
        )
    rows = np.array([len(tidy) + 0.4 for tidy in tables])  # with a margin above and below
    total_height = _ROW_HEIGHT * rows.sum() + _TITLE_AND_SCALE_HEIGHT * len(tables)
    total_height -= 0.4  # the room that `panels` adds for a legend, of which there is none
    with panels(
        ax, len(tables), across=1, height=total_height / len(tables), height_ratios=rows.tolist()
    ) as canvas:
        for axes, tidy in zip(canvas.axes, tables, strict=True):
            wording = Wording.from_table(tabulator, tidy)
            labels = [wording.label(levels) for levels in tidy.levels]
            short_labels = [textwrap.shorten(text, _MAX_LABEL, placeholder="…") for text in labels]
            y = -np.arange(len(tidy))
            style.horizontal_bars(axes, y, tidy.limits)
            axes.set_yticks(y, short_labels)
            axes.set(title=_title(tidy), ylim=(y[-1] - 0.7, 0.7))
            axes.tick_params(axis="y", length=0)
            axes.spines["left"].set_visible(False)
            axes.locator_params("x", nbins=5)
            axes.grid(axis="x")
            canvas.record({"quantity": tidy.name, "label": labels}, tidy.limits)
        note = f"{tabulator.source.point_name}, 50% and 95% intervals."
        return canvas.finish(tabulator.study.simulated, note)


def _tables_to_show(tabulator: Tabulator) -> list[Tidy]:
    """Return as many of the findings' tables as fit. A long one is cut to its two extremes."""
    tables: list[Tidy] = []
    row_count = 0
    for whole_table in prominent_tables(tabulator):
        tidy = reportable(whole_table)
        if not len(tidy):
            continue
        if len(tidy) > _MAX_ROWS_IN_PANEL:
            extremes = np.array([tidy.point.argmin(), tidy.point.argmax()])
            tidy = tidy.where(extremes)
        row_count += len(tidy)
        if row_count > _MAX_ROWS or len(tables) == _MAX_PANELS:
            break
        tables.append(tidy)
    return tables


def _title(tidy: Tidy) -> str:
    """Return the title of a quantity's panel, which is its name unless it has a telling title."""
    if tidy.info.title in ("", "Probability"):
        return display_name(tidy.name)
    return tidy.info.title
