"""Choosing, by the name of a figure, the function that draws it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from resight.errors import InputError, unknown
from resight.model.likelihood import Likelihood
from resight.report.plots.abundance_plots import ABUNDANCE_TITLES, plot_numbers
from resight.report.plots.diagnostics import plot_checks, plot_comparison, plot_deviance
from resight.report.plots.model_vs_data import plot_model_vs_data
from resight.report.plots.overview import OVERVIEW, plot_overview
from resight.report.plots.planning_plots import plot_projection
from resight.report.plots.posterior_plots import plot_prior, plot_trace
from resight.report.plots.rate_plots import plot_rate
from resight.report.plots.rate_values import Plottable
from resight.results.assessment import Assessment

type _Plotter = Callable[..., Figure]


def plot(assessments: Mapping[str, Assessment], what: str, /, **options: object) -> Figure:
    """Draw the figure called `what`, with the results overlaid if there are several.

    The keys of `assessments` are the results' names in the legend.
    """
    first = next(iter(assessments.values()))
    likelihood = first.result.likelihood

    overlays = _overlay_plotters(likelihood, what)
    if what in overlays:
        results = {name: assessment.result for name, assessment in assessments.items()}
        return overlays[what](results, what, **options)

    singles = _single_plotters(likelihood)
    if what not in singles:
        raise unknown("rate or figure", what, overlays | singles)
    if len(assessments) > 1:
        raise InputError(f"'{what}' shows one result. Call plot on each.")
    return singles[what](first, **options)


def _overlay_plotters(likelihood: Likelihood, what: str) -> dict[str, _Plotter]:
    """Return the functions for the figures that can overlay several results, by name."""
    plotters: dict[str, _Plotter] = dict.fromkeys(likelihood.rates, plot_rate)
    plotters |= dict.fromkeys(likelihood.description.figures, plot_model_vs_data)
    # If a model cannot estimate abundance, `plot_numbers` tells the user who asks for it why not.
    asks_for_abundance = what == "abundance" and what not in plotters
    if likelihood.abundance_hmm or asks_for_abundance:
        plotters |= dict.fromkeys(ABUNDANCE_TITLES, plot_numbers)
    return plotters


def _single_plotters(likelihood: Likelihood) -> dict[str, _Plotter]:
    """Return the functions for the figures that show one result, by name."""
    plotters: dict[str, _Plotter] = {}
    for name in likelihood.description.checks:
        plotters[name] = partial(plot_checks, names=[name])
    plotters[OVERVIEW] = _plot_overview
    plotters["checks"] = plot_checks
    plotters["deviance"] = plot_deviance
    plotters["trace"] = plot_trace
    plotters["prior"] = plot_prior
    return plotters


def _plot_overview(assessment: Assessment, **options: Any) -> Figure:
    return plot_overview(assessment.tabulator, **options)


def plot_rates(results: Mapping[str, Plottable], what: str, /, **options: object) -> Figure:
    """Draw a rate or a number of animals, for results that may include model averages."""
    plotter: _Plotter = plot_numbers if what in ABUNDANCE_TITLES else plot_rate
    return plotter(results, what, **options)


def plot_table(table: pd.DataFrame | xr.Dataset, /, **options: object) -> Figure:
    """Draw a table from `compare`, or a dataset from `project`."""
    is_dataset = isinstance(table, xr.Dataset)
    if is_dataset and "chance_of_decline" not in table:
        raise InputError("The only dataset that can be plotted is one from project.")
    plotter: _Plotter = plot_projection if is_dataset else plot_comparison
    return plotter(table, **options)
