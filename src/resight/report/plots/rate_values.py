"""Which values of a rate a figure shows, and their quantiles under each result."""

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
from resight.model.predict.rate_set import Rates
from resight.results.compare.common_grid import (
    aligned,
    cells_of,
    in_each,
    known_to,
    rate_in,
    unshared_roots,
)

MOST_CATEGORIES = 6  # a number with more values than this is drawn on a scale
_MOST_POINTS = 50


class Plotted(Protocol):
    """One result, or an average of several."""

    point_name: ClassVar[str]

    @property
    def members(self) -> Sequence[Result]:
        """The results behind it."""

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """The `QUANTILES` of a rate, over the grid of a prediction."""

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Those of the numbers of animals."""


def models_of(results: Mapping[str, Plotted]) -> dict[str, Rates]:
    """The rates of every model behind these results."""
    return {
        f"{title}, model {k + 1}".strip(", ")
        if len(one.members) > 1
        else title: member.likelihood.rates
        for title, one in results.items()
        for k, member in enumerate(one.members)
    }


def levels_of(rate: Rate, variable: str) -> Sequence[object] | np.ndarray:
    """The values that a variable takes where the rate applies; or an even grid, if they are many."""
    if variable not in rate.cells:
        rate.variables.roots([variable])  # raises the error that suits an unknown name
        if not rate.variables.derivable(variable, rate.cells.columns):
            has = listing(rate.needs) or "no variables"
            raise InputError(f"{rate.name} does not depend on {variable}. It has: {has}.")
    values = (
        rate.variables.add(rate.cells, [variable])[variable]
        .dropna()
        .drop_duplicates()
        .sort_values()
    )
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
    ranked = [dim for dim in dims if _is_continuous(rate, dim)] + [
        dim for dim in dims if dim != "state"
    ]
    if "season" in rate.roots:
        ranked.append("season")
    return next(iter(ranked + dims), None)


def common_axis(models: Mapping[str, Rates], name: str) -> str | None:
    """The first of the models' default axes that is not the state; or where they divide it up
    differently, its root.
    """
    rates, every = in_each(models, name), list(models.values())
    axes = [(default_axis(own, rate.name), rate) for own, rate in zip(every, rates, strict=True)]
    axis, rate = min(axes, key=lambda pair: (pair[0] is None, pair[0] == "state"))
    dims = [
        list(Query.of(own, rate.name, {}).coords) for own, rate in zip(every, rates, strict=True)
    ]
    return (
        min(rate.variables.roots([axis]) & unshared_roots(rates, dims), default=axis)
        if axis
        else None
    )


def middles(
    models: Mapping[str, Rates], name: str, given: Mapping[str, object]
) -> dict[str, float]:
    """Values at which to hold the continuous variables that are not given: their means, or for age
    a whole one.
    """
    held: dict[str, float] = {}
    each = in_each(models, name)
    for rates, rate in zip(models.values(), each, strict=True):
        asked = known_to(rate, {**given, **held}, each)
        left_open = [dim for dim in Query.of(rates, rate.name, asked).coords if dim not in asked]
        for source in rate.variables.sources(dim for dim in left_open if _is_continuous(rate, dim)):
            if source not in {*given, *held} and _is_continuous(rate, source):
                middle = (
                    np.round(rate.cells["age"].mean())
                    if source == "age"
                    else rates.mean_of(source, rate)
                )
                if source == "age" and is_many(given.get("season")):
                    middle = age_in_most_seasons(rate, middle)
                held[source] = float(middle)
    return held


def quantiles(
    results: Mapping[str, Plotted], name: str, given: Mapping[str, object], new_season: bool
) -> xr.DataArray:
    """Over `model` and every variable that any of the results has for this rate."""
    every, arrays = in_each(models_of(results), name), []
    for result in results.values():
        own = [
            rate for member in result.members if (rate := rate_in(member.likelihood.rates, name))
        ]
        asked = {key: value for rate in own for key, value in known_to(rate, given, every).items()}
        values = result.quantiles(
            name if any(r.name == name for r in own) else own[0].name, asked, new_season
        )
        arrays.append(_where_occupied(values, own, asked))
    return xr.concat(aligned(arrays), pd.Index(list(results), name="model", dtype=object))


def _where_occupied(
    values: xr.DataArray, rates: Sequence[Rate], given: Mapping[str, object]
) -> xr.DataArray:
    """Blank the quantiles of the cells that no animal could be in."""
    grid = values.isel(quantile=0, drop=True)
    held = {name: np.asarray(value).item() for name, value in given.items() if not is_many(value)}
    is_occupied = occupied(rates, cells_of(grid).assign(**held))
    return values.where(grid.copy(data=is_occupied.reshape(grid.shape)))


def _is_continuous(rate: Rate, variable: str) -> bool:
    return variable in rate.cells and rate.is_graded(variable, MOST_CATEGORIES)
