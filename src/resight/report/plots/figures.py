"""From the name of a figure to the function that draws it."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from resight.errors import InputError, unknown
from resight.report.plots import abundance_plots as numbers
from resight.report.plots import diagnostics
from resight.report.plots.model_vs_data import plot_offered
from resight.report.plots.overview import OVERVIEW, plot_overview
from resight.report.plots.planning_plots import plot_projection
from resight.report.plots.rate_plots import plot_rate
from resight.report.plots.rate_values import Plotted
from resight.results.assessment import Assessment

_OF_ANY_RESULT: dict[str, Callable[..., Figure]] = {
    OVERVIEW: lambda assessed, **options: plot_overview(assessed.tabulator, **options),
    "checks": diagnostics.plot_checks,
    "deviance": diagnostics.plot_deviance,
    "trace": diagnostics.plot_trace,
    "prior": diagnostics.plot_prior,
}


def plot(assessed: Mapping[str, Assessment], what: str, /, **options: object) -> Figure:
    """A rate, or a figure that a part offers, with all these results overlaid; or a figure of how
    one fit went.
    """
    first, results = (
        next(iter(assessed.values())),
        {name: one.result for name, one in assessed.items()},
    )
    rates, description = first.result.likelihood.rates, first.result.likelihood.description
    overlaid: dict[str, Callable[..., Figure]] = dict.fromkeys(rates, plot_rate)
    overlaid |= dict.fromkeys(description.figures, plot_offered)
    # which says why not
    if first.result.likelihood.captured or (what == "abundance" and what not in overlaid):
        overlaid |= dict.fromkeys(numbers.TITLES, numbers.plot_numbers)
    if what in overlaid:
        return overlaid[what](results, what, **options)

    single: dict[str, Callable[..., Figure]]
    single = {name: partial(diagnostics.plot_checks, names=[name]) for name in description.checks}
    single |= _OF_ANY_RESULT
    if what not in single:
        raise unknown("rate or figure", what, dict.fromkeys([*overlaid, *single]))
    if len(results) > 1:
        raise InputError(f"'{what}' shows one result. Call plot on each.")
    return single[what](first, **options)


def plot_rates(results: Mapping[str, Plotted], what: str, /, **options: object) -> Figure:
    """A rate or a number of animals, for averages and for any other results beside them."""
    draw: Callable[..., Figure] = numbers.plot_numbers if what in numbers.TITLES else plot_rate
    return draw(results, what, **options)


def plot_table(table: pd.DataFrame | xr.Dataset, /, **options: object) -> Figure:
    """A comparison, or a projection."""
    draw: Callable[..., Figure] = diagnostics.plot_comparison
    if isinstance(table, xr.Dataset):
        if "chance_of_decline" not in table:
            raise InputError("The only dataset that can be plotted is one from project.")
        draw = plot_projection
    return draw(table, **options)
