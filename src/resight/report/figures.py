"""`plot`: from what is asked for to the function that draws it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from resight.checks.statistics import statistics
from resight.errors import InputError, unknown
from resight.inference.result import Result
from resight.report import diagnostics, population, pupping
from resight.report.rates import plot_rate

# Figures that only one family has, by family and name. Each takes results by name, and options.
FAMILY_FIGURES: dict[str, dict[str, Callable[..., Any]]] = {
    "penguins": population.PENGUIN_FIGURES,
    "pup_counts": population.PUP_COUNT_FIGURES,
    "pupping": pupping.FIGURES,
    "criterion": {"pupping_rate": pupping.plot_pupping_rate},
}


def plot(results: Any, what: str | None = None, /, **options: Any) -> Any:
    """Overlay the results in a dict, as in `plot({"classes": a, "linear": b}, "survival", x="age")`.

    The options are those of `fit.plot`. Given a table from `compare`, or a projection, it draws that.
    """
    if isinstance(results, pd.DataFrame):
        return diagnostics.plot_comparison(results, **options)
    if isinstance(results, xr.Dataset) and "chance_of_decline" in results:
        return population.plot_projection(results, **options)
    results = {"": results} if isinstance(results, Result) else results
    if not isinstance(results, Mapping) or not results or not all(isinstance(one, Result) for one in results.values()):
        raise InputError("plot takes a dict of fits or maxima by name, or a table from compare.")
    first, what = next(iter(results.values())), what or "survival"
    several = {name: partial(plot_rate, name=name) for name in first.model._rates} | FAMILY_FIGURES.get(
        first.model._family, {}
    )
    single: dict[str, Callable[..., Any]] = {
        name: partial(diagnostics.plot_checks, names=[name]) for name in statistics(first.model)
    }
    single |= {
        "checks": diagnostics.plot_checks,
        "deviance": diagnostics.plot_deviance,
        "trace": diagnostics.plot_trace,
        "prior": diagnostics.plot_prior,
    }
    if what in several:
        return several[what]({str(name): result for name, result in results.items()}, **options)
    if what not in single:
        raise unknown("rate or figure", what, dict.fromkeys([*several, *single]))
    if len(results) > 1:
        raise InputError(f"'{what}' shows one result. Call plot on each.")
    return single[what](first, **options)
