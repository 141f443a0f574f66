"""The page on an average over models."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from resight.report.html.pages import Page
from resight.report.html.sections import key_and_rest, sections
from resight.report.html.templating import render
from resight.report.plots.figure_list import of_numbers
from resight.report.plots.figures import plot_rates
from resight.report.plots.overview import OVERVIEW, lead_with_own_figure, plot_overview
from resight.report.plots.pictures import Captioned, if_drawable, render_figure
from resight.report.text.findings import Findings
from resight.report.text.model_toml import model_file
from resight.report.text.names import words
from resight.results.compare.averaging import Averaged
from resight.results.tables.tidy import Tabulator


def average_page(tabulator: Tabulator, found: Findings, basis: str) -> Page:
    """The findings, the estimates, the weights by this `basis`, and each model's file."""
    averaged = tabulator.averaged
    key, rest = key_and_rest(
        tabulator, {one.name: [render_figure(one)] for one in _figures(tabulator) if one}
    )
    html = render(
        "average.html",
        title="Average over models",
        description=f"{len(averaged.results)} models, by {basis}",
        study=tabulator.study,
        findings=found,
        key=key,
        sections=list(sections(tabulator, found, rest)),
        weights=_weights(averaged),
        basis=basis,
        of_draws=tabulator.has_draws,
        files={name: model_file(result.spec) for name, result in averaged.results.items()},
    )
    return Page(html, found, [*filter(None, [key]), *(one for own in rest.values() for one in own)])


def _figures(tabulator: Tabulator) -> Iterator[Captioned | None]:
    rates = [one.name for one in tabulator.typical.values() if one.rate and len(one) > 1]
    names = [*of_numbers(tabulator), *rates]
    for name in names:
        yield if_drawable(name, words(name), partial(plot_rates, {"": tabulator.averaged}, name))
    if lead_with_own_figure(tabulator) not in names:
        yield if_drawable(OVERVIEW, "Main estimates", partial(plot_overview, tabulator))


def _weights(averaged: Averaged) -> pd.DataFrame:
    weights = pd.DataFrame({"Weight": averaged.weights}, pd.Index(averaged.results, name="Model"))
    return weights.sort_values("Weight", ascending=False)
