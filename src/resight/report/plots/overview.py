"""The main estimates in one figure, a row for each, labelled in words."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from resight.report.plots import style
from resight.report.plots.canvas import Undrawable, Where, panels
from resight.report.text.findings import billed, quotable, wording
from resight.report.text.names import words
from resight.results.tables.tidy import Tabulator, Tidy

OVERVIEW = "overview"
_MOST_PANELS, _MOST_ROWS, _MOST_OF_ONE = 4, 13, 6
_ROW, _FRAME = 0.15, 0.42  # inches: a row, and a panel's title and scale


def lead_with_own_figure(tabulator: Tabulator) -> str | None:
    """The name of the first finding, if it has too many values for an overview."""
    for lead in billed(tabulator)[:1]:
        if len(lead) > (1 if lead.counts_animals else _MOST_OF_ONE):
            return lead.name
    return None


def plot_overview(tabulator: Tabulator, ax: Where = None) -> Figure:
    """A panel for each of the first few quantities among the findings, on a scale of its own."""
    tables = _as_many_as_fit([_few(one) for one in map(quotable, billed(tabulator)) if len(one)])
    if not tables:
        raise Undrawable(
            "No estimate can be drawn: each is fixed, confounded, or little but its prior."
        )
    rows = np.array([len(one) + 0.4 for one in tables])
    height = (_ROW * rows.sum() + _FRAME * len(tables) - 0.4) / len(tables)
    with panels(ax, len(tables), across=1, height=height, ratios=rows.tolist()) as canvas:
        for axes, tidy in zip(canvas.axes, tables, strict=True):
            labels, places = (
                [*map(wording(tabulator, tidy).label, tidy.levels)],
                -np.arange(len(tidy)),
            )
            style.level_bars(axes, places, tidy.limits)
            axes.set_yticks(
                places, [textwrap.shorten(label, 34, placeholder="…") for label in labels]
            )
            axes.set(title=_title(tidy), ylim=(places[-1] - 0.7, 0.7))
            axes.tick_params(axis="y", length=0)
            axes.spines["left"].set_visible(False)
            axes.locator_params("x", nbins=5)
            axes.grid(axis="x")
            canvas.record({"quantity": tidy.name, "label": labels}, tidy.limits)
        return canvas.finish(
            tabulator.study.simulated, f"{tabulator.source.point_name}, 50% and 95% intervals."
        )


def _title(tidy: Tidy) -> str:
    return words(tidy.name) if tidy.info.title in ("", "Probability") else tidy.info.title


def _few(tidy: Tidy) -> Tidy:
    """Of many rows, the least and the greatest."""
    return (
        tidy
        if len(tidy) <= _MOST_OF_ONE
        else tidy.where(np.array([tidy.point.argmin(), tidy.point.argmax()]))
    )


def _as_many_as_fit(tables: list[Tidy]) -> list[Tidy]:
    fits = np.cumsum([len(one) for one in tables]) <= _MOST_ROWS
    return tables[: min(int(fits.sum()), _MOST_PANELS)]
