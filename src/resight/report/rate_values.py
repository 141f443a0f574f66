"""Which values of a rate a figure shows, and their quantiles under each result."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, listing
from resight.formula.rates import Rate
from resight.inference.result import Result
from resight.likelihood.query import Query
from resight.likelihood.rates import Rates

MOST_CATEGORIES = 6  # a number with more values than this is drawn on a scale
_MOST_POINTS = 50


def levels_of(rate: Rate, variable: str) -> Sequence[object] | np.ndarray:
    """The values that a variable takes where the rate applies; or an even grid, if they are many."""
    if variable not in rate.cells:
        rate.variables.roots([variable])  # raises the error that suits an unknown name
        if not rate.variables.derivable(variable, rate.cells.columns):
            has = listing(rate.needs) or "no variables"
            raise InputError(f"{rate.name} does not depend on {variable}. It has: {has}.")
    values = rate.variables.add(rate.cells, [variable])[variable].dropna().drop_duplicates().sort_values()
    if values.dtype != "category" and len(values) > _MOST_POINTS:
        return np.linspace(values.min(), values.max(), _MOST_POINTS)
    return values.tolist()


def default_axis(rates: Rates, name: str) -> str | None:
    """The variable that a reader most likely wants this rate against."""
    rate, dims = rates.named(name), list(Query.of(rates, name, {}).coords)
    if rate.target:
        return rate.target
    if "trend" in dims or "season" in dims:
        return "season"
    ranked = [dim for dim in dims if _is_continuous(rate, dim)] + [dim for dim in dims if dim != "state"]
    if "season" in rate.roots:
        ranked.append("season")
    return next(iter(ranked + dims), None)


def middles(results: Mapping[str, Result], name: str, given: Mapping[str, object]) -> dict[str, float]:
    """Values at which to hold the continuous variables that are not given: their means, or for age a whole one."""
    held: dict[str, float] = {}
    for result in results.values():
        rates, rate = result.likelihood.rates, result.likelihood.rates.named(name)
        left_open = [dim for dim in Query.of(rates, name, {**given, **held}).coords if dim not in {*given, *held}]
        for source in rate.variables.sources(dim for dim in left_open if _is_continuous(rate, dim)):
            if source not in {*given, *held} and _is_continuous(rate, source):
                middle = np.round(rate.cells["age"].mean()) if source == "age" else rates.mean_of(source, rate)
                held[source] = float(middle)
    return held


def quantiles(results: Mapping[str, Result], name: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
    """Over `model` and every variable that any of the results has for this rate."""
    arrays = [result.quantiles(name, given, new_season) for result in results.values()]
    dims = dict.fromkeys(dim for array in arrays for dim in array.dims)
    levels = {
        dim: list(dict.fromkeys(level for array in arrays if dim in array.dims for level in array[dim].values.tolist()))
        for dim in dims
    }
    aligned = (array.reindex({dim: levels[dim] for dim in array.dims}).reset_coords(drop=True) for array in arrays)
    return xr.concat(xr.broadcast(*aligned), pd.Index(list(results), name="model", dtype=object))


def _is_continuous(rate: Rate, variable: str) -> bool:
    return variable in rate.cells and rate.is_graded(variable, MOST_CATEGORIES)
