"""The figures that each page shows.

The functions that end in `_figures` draw them one at a time, so that workers can render the first
while the rest are drawn. A figure that would be empty or too crowded is left out, since a table
holds all of its numbers.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from resight.formula.language.syntax import variables_of
from resight.formula.rates.rate import Rate
from resight.inference.mcmc.posterior import Posterior
from resight.model.predict.occupied import age_in_most_seasons
from resight.model.predict.rate_set import RateSet
from resight.report.plots import abundance_plots
from resight.report.plots.canvas import RecordedFigure, Undrawable
from resight.report.plots.figures import plot, plot_rates
from resight.report.plots.overview import OVERVIEW, lead_with_own_figure, plot_overview
from resight.report.plots.pictures import Captioned
from resight.report.plots.rate_values import MAX_CATEGORIES, default_axis
from resight.report.plots.study_plots import available_figures, plot_study
from resight.report.text.names import display_name
from resight.results.assessment import Assessment
from resight.results.tables.tabulator import Tabulator
from resight.study.tables import Tables

CHECK_FIGURES = ("checks", "deviance")
SAMPLER_FIGURES = ("trace", "prior")

_RESULT_CAPTIONS = {
    OVERVIEW: "Main estimates",
    "trace": "Traces",
    "prior": "Priors and posteriors",
    "checks": "Checks of fit",
}
_STUDY_CAPTIONS = {
    "seasons": "Animals by season",
    "deaths": "Deaths by cohort",
    "m_array": "Releases and returns",
}


class FigureRequest(NamedTuple):
    """A figure of a result: the `name` and the `options` that `plot` takes, and a caption."""

    name: str
    caption: str
    options: Mapping[str, object]


def study_figures(study: Tables) -> Iterator[Captioned]:
    """Draw the figures of a study's records, which need no fit."""
    for kind in available_figures(study):
        caption = _STUDY_CAPTIONS.get(kind, display_name(kind))
        yield from _if_drawable(kind, caption, partial(plot_study, study, kind))


def estimate_figures(assessment: Assessment) -> Iterator[Captioned]:
    """Draw the figures of a result, except for those of the posterior predictive checks."""
    likelihood = assessment.result.likelihood
    rates = likelihood.rates
    tabulator = assessment.tabulator

    requests = []
    if not lead_with_own_figure(tabulator):
        requests += _plain_requests([OVERVIEW])
    if isinstance(assessment.result, Posterior):
        requests += _plain_requests(SAMPLER_FIGURES)
    requests += _plain_requests(_numbers_by_season(tabulator))
    for tidy in sorted(tabulator.typical.values(), key=len):
        if tidy.rate:
            requests += rate_requests(rates, tidy.rate, row_count=len(tidy))
    for rate in rates.values():
        is_curve = rate.parameters and not rate.is_tabulated
        if is_curve:
            requests += rate_requests(rates, rate, row_count=0)
    requests += _plain_requests(likelihood.description.figures)
    return _draw_requests(assessment, requests)


def check_figures(assessment: Assessment) -> Iterator[Captioned]:
    """Draw the figures of the posterior predictive checks."""
    return _draw_requests(assessment, _plain_requests(CHECK_FIGURES))


def average_figures(tabulator: Tabulator) -> Iterator[Captioned]:
    """Draw the figures of an average over models."""
    names = _numbers_by_season(tabulator)
    names += [tidy.name for tidy in tabulator.typical.values() if tidy.rate and len(tidy) > 1]
    for name in names:
        draw = partial(plot_rates, {"": tabulator.averaged}, name)
        yield from _if_drawable(name, display_name(name), draw)
    if lead_with_own_figure(tabulator) not in names:
        draw = partial(plot_overview, tabulator)
        yield from _if_drawable(OVERVIEW, _RESULT_CAPTIONS[OVERVIEW], draw)


def _if_drawable(name: str, caption: str, draw: Callable[[], Figure]) -> Iterator[Captioned]:
    """Yield the figure that `draw` returns, unless it cannot be drawn or shows no numbers."""
    try:
        figure = draw()
    except Undrawable:
        return
    if isinstance(figure, RecordedFigure) and figure.numbers:
        yield Captioned(name, caption, figure)


def _draw_requests(assessment: Assessment, requests: list[FigureRequest]) -> Iterator[Captioned]:
    for name, caption, options in requests:
        draw = partial(plot, {"": assessment}, name, **options)
        yield from _if_drawable(name, caption, draw)


def _plain_requests(names: Iterable[str]) -> list[FigureRequest]:
    """Return requests for some figures that need no options."""
    requests = []
    for name in names:
        caption = _RESULT_CAPTIONS.get(name, display_name(name))
        requests.append(FigureRequest(name, caption, options={}))
    return requests


def _numbers_by_season(tabulator: Tabulator) -> list[str]:
    """Return the names of the numbers of animals that can be drawn by season."""
    names = []
    for tidy in tabulator.typical.values():
        is_number_of_animals = (
            tidy.quantity is None and tidy.name in abundance_plots.ABUNDANCE_TITLES
        )
        if is_number_of_animals and len(tidy) > 1:
            names.append(tidy.name)
    return names


def rate_requests(rates: RateSet, rate: Rate, row_count: int) -> list[FigureRequest]:
    """Return requests for the figures of a rate that has `row_count` rows in the summary."""
    groupings = [effect.block.group for effect in rate.linear_effects]
    has_random_year_effects = "season" in rate.variables.base_of(variables_of(*groupings))
    requests = []
    for x in _axes_worth_showing(rates, rate):
        if x == "state" and row_count == 1:
            continue
        if x == rate.name:
            caption = rate.info.title
        else:
            caption = f"{display_name(rate.name)} by {display_name(x).lower()}"
        options: dict[str, object] = {
            "x": x,
            "new_season": has_random_year_effects and x != "season",
        }
        if x == "season" and "age" in rate.all_variables:
            age = int(age_in_most_seasons(rate, rate.cells["age"].median()))
            options["age"] = age
            caption += f", at age {age}"
        requests.append(FigureRequest(rate.name, caption, options))
    return requests


def _axes_worth_showing(rates: RateSet, rate: Rate) -> list[str]:
    """Return a rate's default axis, then age and season, and then its continuous covariates."""
    continuous = [name for name in rate.fixed_variables if rate.is_continuous(name, MAX_CATEGORIES)]
    sources = rate.variables.expand_definitions(continuous)

    default = default_axis(rates, rate.name)
    axes = [default] if default else []
    axes += [name for name in ("age", "season") if name in rate.base_variables]
    axes += [
        name for name in sources if name != "trend" and rate.is_continuous(name, MAX_CATEGORIES)
    ]

    # A rate that has only classes of age needs no axis for the age itself.
    depends_on_exact_age = "age" in rate.all_variables or "age" in sources
    if not depends_on_exact_age:
        axes = [name for name in axes if name != "age"]
    return list(dict.fromkeys(axes))
