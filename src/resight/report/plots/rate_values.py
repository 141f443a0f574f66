"""The values of a rate that a figure shows, and their quantiles under each result.

A variable's *roots* are the columns of the data that it is derived from, as age is the root of
age_class. Models of one figure may derive different variables from the same root.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, listing
from resight.formula.rates.rate import Rate
from resight.inference.result import Result
from resight.model.predict.grid import is_many
from resight.model.predict.occupied import age_in_most_seasons, occupied
from resight.model.predict.query import Query
from resight.model.predict.rate_set import RateSet
from resight.results.compare.common_grid import (
    aligned,
    cells_of,
    given_for,
    rate_in,
    rate_in_each,
    unshared_roots,
)

MAX_CATEGORIES = 6  # a number with more values than this is drawn on a scale
_MAX_POINTS = 50  # along a scale


class Plottable(Protocol):
    """A result, or an average of several."""

    point_name: ClassVar[str]  # what the middle quantile is called

    @property
    def members(self) -> Sequence[Result]:
        """The result itself, or the results that were averaged."""

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Return the `QUANTILES` of a rate, over the grid of a prediction."""

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the `QUANTILES` of the numbers of animals."""


def models_of(results: Mapping[str, Plottable]) -> dict[str, RateSet]:
    """Return the rates of every model behind some results, by a name for the model."""
    models = {}
    for title, result in results.items():
        for number, member in enumerate(result.members, start=1):
            name = title
            if len(result.members) > 1:
                name = f"{title}, model {number}".strip(", ")
            models[name] = member.likelihood.rates
    return models


def levels_of(rate: Rate, variable: str) -> Sequence[object] | np.ndarray:
    """Return the values of a variable where a rate applies, or an even grid if they are many."""
    if variable not in rate.cells:
        rate.variables.base_of([variable])  # raises the error that suits an unknown name
        if not rate.variables.is_derivable(variable, rate.cells.columns):
            variables = listing(rate.all_variables) or "no variables"
            raise InputError(f"{rate.name} does not depend on {variable}. It has: {variables}.")
    column = rate.variables.add_columns(rate.cells, [variable])[variable]
    values = column.dropna().drop_duplicates().sort_values()
    if values.dtype != "category" and len(values) > _MAX_POINTS:
        return np.linspace(values.min(), values.max(), _MAX_POINTS)
    return values.tolist()


def _prediction_dims(rates: RateSet, name: str, given: Mapping[str, object]) -> list[str]:
    """Return the variables over which a prediction of a rate runs."""
    return list(Query.for_rate(rates, name, given).coords)


def _is_continuous(rate: Rate, variable: str) -> bool:
    return variable in rate.cells and rate.is_continuous(variable, MAX_CATEGORIES)


def default_axis(rates: RateSet, name: str) -> str | None:
    """Return the variable that a reader most likely wants a rate against, if it has any."""
    rate = rates.named(name)
    dims = _prediction_dims(rates, name, {})
    if rate.target:
        return rate.target
    if "trend" in dims or "season" in dims:
        return "season"
    # These are in order of preference.
    candidates = [dim for dim in dims if _is_continuous(rate, dim)]
    candidates += [dim for dim in dims if dim != "state"]
    if "season" in rate.base_variables:
        candidates.append("season")
    candidates += dims
    return candidates[0] if candidates else None


def common_axis(models: Mapping[str, RateSet], name: str) -> str | None:
    """Return the variable against which to draw a rate for several models.

    It is the first of their default axes, preferring one that is not the state. Where the models
    divide that variable up differently, it is its root.
    """
    rate_of_each = rate_in_each(models, name)
    candidates = []
    dims_of_each = []
    for rates, rate in zip(models.values(), rate_of_each, strict=True):
        dims_of_each.append(_prediction_dims(rates, rate.name, {}))
        axis = default_axis(rates, rate.name)
        if axis:
            candidates.append((axis, rate))
    if not candidates:
        return None
    axis, rate = min(candidates, key=lambda candidate: candidate[0] == "state")
    disputed_roots = rate.variables.base_of([axis]) & unshared_roots(rate_of_each, dims_of_each)
    return min(disputed_roots, default=axis)


def held_values(
    models: Mapping[str, RateSet], name: str, given: Mapping[str, object]
) -> dict[str, float]:
    """Return the value at which to hold each continuous variable that is not `given`."""
    held: dict[str, float] = {}
    rate_of_each = rate_in_each(models, name)
    for rates, rate in zip(models.values(), rate_of_each, strict=True):
        settled = given_for(rate, {**given, **held}, rate_of_each)
        left_open = [
            dim for dim in _prediction_dims(rates, rate.name, settled) if dim not in settled
        ]
        continuous = [dim for dim in left_open if _is_continuous(rate, dim)]
        for source in rate.variables.expand_definitions(continuous):
            is_open = source not in given and source not in held
            if is_open and _is_continuous(rate, source):
                held[source] = _typical_value(rates, rate, source, given)
    return held


def _typical_value(rates: RateSet, rate: Rate, variable: str, given: Mapping[str, object]) -> float:
    """Return a variable's mean. For age it is a whole number, which most seasons shown have."""
    if variable != "age":
        return float(rates.covariate_mean(variable, rate))
    age = np.round(rate.cells["age"].mean())
    if is_many(given.get("season")):
        age = age_in_most_seasons(rate, age)
    return float(age)


def rate_quantiles(
    results: Mapping[str, Plottable], name: str, given: Mapping[str, object], new_season: bool
) -> xr.DataArray:
    """Return a rate's quantiles, over `model` and every variable that any result has for it."""
    rate_of_each = rate_in_each(models_of(results), name)
    arrays = []
    for result in results.values():
        member_rates = []
        understood: dict[str, object] = {}  # the given values that this result's rates know of
        for member in result.members:
            rate = rate_in(member.likelihood.rates, name)
            if rate:
                member_rates.append(rate)
                understood |= given_for(rate, given, rate_of_each)
        names = [rate.name for rate in member_rates]
        name_in_result = name if name in names else names[0]
        values = result.quantiles(name_in_result, understood, new_season)
        arrays.append(_blank_unoccupied(values, member_rates, understood))
    models = pd.Index(list(results), name="model", dtype=object)
    return xr.concat(aligned(arrays), models)


def _blank_unoccupied(
    values: xr.DataArray, rates: Sequence[Rate], given: Mapping[str, object]
) -> xr.DataArray:
    """Return the quantiles with NaN in the cells that no animal could be in."""
    grid = values.isel(quantile=0, drop=True)
    held = {name: np.asarray(value).item() for name, value in given.items() if not is_many(value)}
    cells = cells_of(grid).assign(**held)
    is_occupied = occupied(rates, cells).reshape(grid.shape)
    return values.where(grid.copy(data=is_occupied))
