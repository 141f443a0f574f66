"""Which figures of a result its report shows."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from resight.formula.language.syntax import variables_of
from resight.formula.rates.rate import Rate
from resight.inference.mcmc.posterior import Posterior
from resight.model.predict.occupied import age_in_most_seasons
from resight.model.predict.rate_set import Rates
from resight.report.plots import abundance_plots as numbers
from resight.report.plots.figures import plot
from resight.report.plots.overview import OVERVIEW, lead_with_own_figure
from resight.report.plots.pictures import Captioned, if_drawable
from resight.report.plots.rate_values import MOST_CATEGORIES, default_axis
from resight.report.text.names import words
from resight.results.assessment import Assessment
from resight.results.tables.tidy import Tabulator

OF_CHECKS, OF_SAMPLING = ("checks", "deviance"), ("trace", "prior")
_CAPTIONS = {
    OVERVIEW: "Main estimates",
    "trace": "Traces",
    "prior": "Priors and posteriors",
    "checks": "Checks of fit",
}


class Wanted(NamedTuple):
    """The `name` and the `options` are those that `plot` takes."""

    caption: str
    name: str
    options: Mapping[str, object]


def result_figures(assessed: Assessment) -> Iterator[Captioned]:
    """Draw the figures of a result's report, one at a time."""
    for caption, name, options in of_result(assessed):
        if figure := if_drawable(name, caption, partial(plot, {"": assessed}, name, **options)):
            yield figure


def by_name(*names: str) -> list[Wanted]:
    """Figures that need no options."""
    return [Wanted(_CAPTIONS.get(name, words(name)), name, {}) for name in names]


def of_result(assessed: Assessment) -> list[Wanted]:
    """List the figures of a result."""
    likelihood, tabulator = assessed.result.likelihood, assessed.tabulator
    found = [] if lead_with_own_figure(tabulator) else by_name(OVERVIEW)
    found += by_name(*OF_SAMPLING) if isinstance(assessed.result, Posterior) else []
    found += by_name(*of_numbers(tabulator))
    for tidy in sorted(tabulator.typical.values(), key=len):
        found += _of_rate(likelihood.rates, tidy.rate, len(tidy)) if tidy.rate else []
    for rate in likelihood.rates.values():  # one that is no table of cells, but a curve
        found += (
            _of_rate(likelihood.rates, rate, 0) if rate.parameters and not rate.tabulated else []
        )
    return found + by_name(*likelihood.description.figures, *OF_CHECKS)


def of_numbers(tabulator: Tabulator) -> list[str]:
    """The numbers of animals that can be drawn by season."""
    counted = (one for one in tabulator.typical.values() if one.quantity is None)
    return [one.name for one in counted if one.name in numbers.TITLES and len(one) > 1]


def _of_rate(rates: Rates, rate: Rate, rows: int) -> Iterator[Wanted]:
    """The figures of a rate that has so many rows in the summary."""
    has_year_effects = "season" in rate.variables.roots(
        variables_of(*(block.group for block, _ in rate.terms))
    )
    for x in _axes_worth_showing(rates, rate):
        if x == "state" and rows == 1:
            continue
        caption = rate.info.title if x == rate.name else f"{words(rate.name)} by {words(x).lower()}"
        options: dict[str, object] = {"x": x, "new_season": has_year_effects and x != "season"}
        if x == "season" and "age" in rate.needs:
            options["age"] = int(age_in_most_seasons(rate, rate.cells["age"].median()))
            caption += f", at age {options['age']}"
        yield Wanted(caption, rate.name, options)


def _axes_worth_showing(rates: Rates, rate: Rate) -> list[str]:
    """The rate's default axis, then age and season, then its continuous covariates."""
    sources = rate.variables.sources(
        name for name in rate.fixed_needs if rate.is_graded(name, MOST_CATEGORIES)
    )
    axes = [
        default_axis(rates, rate.name),
        *(name for name in ("age", "season") if name in rate.roots),
    ]
    axes += [name for name in sources if rate.is_graded(name, MOST_CATEGORIES) and name != "trend"]
    by_age_itself = "age" in [*rate.needs, *sources]  # and not only by classes of age
    return [x for x in dict.fromkeys(axes) if x and (x != "age" or by_age_itself)]
