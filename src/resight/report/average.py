"""The page on an average over models."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from resight.checks.averaging import Averaged
from resight.checks.tidy import Tabulator
from resight.report.canvas import Undrawable
from resight.report.figures import plot_rates
from resight.report.findings import Findings
from resight.report.html import render
from resight.report.model_file import model_file
from resight.report.names import words
from resight.report.overview import OVERVIEW, lead_with_own_figure, plot_overview
from resight.report.pages import Page
from resight.report.pictures import Picture, picture
from resight.report.sections import key_and_rest, sections
from resight.report.wanted import of_numbers


def average_page(tabulator: Tabulator, found: Findings, basis: str) -> Page:
    """The findings, the estimates, the weights by this `basis`, and each model's file."""
    averaged = tabulator.averaged
    key, rest = key_and_rest(tabulator, {name: [one] for name, one in _pictures(tabulator)})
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
        files={name: model_file(result.recipe) for name, result in averaged.results.items()},
    )
    return Page(html, found, [*filter(None, [key]), *(one for own in rest.values() for one in own)])


def _pictures(tabulator: Tabulator) -> Iterator[tuple[str, Picture]]:
    rates = [one.name for one in tabulator.typical.values() if one.rate and len(one) > 1]
    names = [*of_numbers(tabulator), *rates]
    for name in names:
        with suppress(Undrawable):  # its table holds it all
            yield name, picture(words(name), plot_rates({"": tabulator.averaged}, name))
    if lead_with_own_figure(tabulator) not in names:
        with suppress(Undrawable):
            yield OVERVIEW, picture("Main estimates", plot_overview(tabulator))


def _weights(averaged: Averaged) -> pd.DataFrame:
    weights = pd.DataFrame({"Weight": averaged.weights}, pd.Index(averaged.results, name="Model"))
    return weights.sort_values("Weight", ascending=False)
