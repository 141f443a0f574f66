"""A common grid for a rate of several models, so that the rate can be averaged or overlaid.

A variable that a model lacks is constant in that model. The *given* variables are those whose
values the user named. A *request* is the variables and values at which one model is asked for the
rate. A variable's *roots* are the base variables from which it is derived, as `age_class` is from
`age`.
"""

from collections.abc import Mapping, Sequence, Sized
from itertools import product
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, listing, unknown
from resight.formula.rates.rate import Rate
from resight.model.predict.grid import levels_in
from resight.model.predict.query import Query, held_at_means
from resight.model.predict.rate_set import RateSet

type Given = Mapping[str, object]


def rate_names(models: Mapping[str, RateSet]) -> list[str]:
    """Return the name of every rate that any of the models has, once each."""
    names: list[str] = []
    for rates in models.values():
        names += [name for name in rates if name not in names]
    return names


def rate_in(rates: RateSet, name: str) -> Rate | None:
    """Return a model's rate of this name, or None.

    A rate that depends on no factor of the user's is its own mean, so it also answers to `mean_…`.
    """
    if name in rates:
        return rates[name]
    return rates.get(name.removeprefix("mean_"))


def rate_in_each(models: Mapping[str, RateSet], name: str) -> list[Rate]:
    """Return each model's rate of this name, and refuse if any model lacks it."""
    if name not in rate_names(models):
        raise unknown("rate", name, rate_names(models))
    rates = []
    lacking = []
    for title, model in models.items():
        rate = rate_in(model, name)
        if rate is None:
            lacking.append(f"'{title}'")
        else:
            rates.append(rate)
    if lacking:
        raise InputError(
            f"{name} is no part of {listing(lacking, 4)}. Take only the models that have it."
        )
    return rates


def given_for(rate: Rate, given: Given, others: Sequence[Rate]) -> dict[str, object]:
    """Return the given variables for one rate, without those that only the `others` know.

    A variable that no rate knows stays, so that it is refused by name.
    """
    kept = {}
    for name, value in given.items():
        is_known_to_others = any(_meaning(other, name) for other in others)
        if _meaning(rate, name) or not is_known_to_others:
            kept[name] = value
    return kept


def requests(
    models: Mapping[str, RateSet], name: str, given: Given, new_season: bool = False
) -> list[dict[str, object]]:
    """Return what to ask of each model for a rate, so that a dimension means the same in all."""
    rates = rate_in_each(models, name)
    _refuse_other_meanings(rates, given)
    dims_of_each = _free_dimensions(models, rates, given, new_season)
    common_dims = _common_dimensions(rates, dims_of_each) - given.keys()
    determined = _determined_by(common_dims, rates, given)
    if determined:
        variable, roots = determined.popitem()
        raise InputError(
            f"Some of these models go by {listing(roots)}, which settles {variable}. Give that "
            "instead."
        )

    request_of_each = []
    for rate, dims in zip(rates, dims_of_each, strict=True):
        request = given_for(rate, given, rates)
        roots_to_add = (common_dims & rate.base_variables) - set(dims)
        for root in sorted(roots_to_add):
            request[root] = levels_in(rate, root)
        request_of_each.append(request)
    return request_of_each


def summary_requests(
    models: Mapping[str, RateSet], name: str, given: Mapping[str, Sized]
) -> list[dict[str, Sized]]:
    """Return what to ask of each model for a rate's rows in a summary.

    Each continuous covariate is held at its mean, unless it is given or follows from something
    that is.
    """
    rates = rate_in_each(models, name)
    held = _covariate_means(models, rates, given)
    if len(rates) == 1:
        return [{**held, **given}]

    dims_of_each = _free_dimensions(models, rates, {**held, **given}, new_season=False)
    determined = _determined_by(_common_dimensions(rates, dims_of_each), rates, held)
    still_held = {variable: mean for variable, mean in held.items() if variable not in determined}
    full_requests = requests(models, name, {**still_held, **given})

    request_of_each = []
    for rate, full_request in zip(rates, full_requests, strict=True):
        request = {}
        for variable, values in full_request.items():
            if rate.variables.base_of([variable]) <= rate.base_variables:
                request[variable] = cast(Sized, values)
        request_of_each.append(request)
    return request_of_each


def unshared_roots(rates: Sequence[Rate], dims_of_each: Sequence[Sequence[str]]) -> set[str]:
    """Return the base variables that the rates' dimensions divide up in different ways.

    Age is one, if a model with classes of age stands beside a model with age itself.
    """
    divisions: dict[str, set[frozenset[object]]] = {}
    for rate, dims in zip(rates, dims_of_each, strict=True):
        for root in rate.variables.base_of(dims):
            derived_dims = [dim for dim in dims if root in rate.variables.base_of([dim])]
            division = frozenset(_meaning(rate, dim) for dim in derived_dims)
            divisions.setdefault(root, set()).add(division)
    return {root for root, ways in divisions.items() if len(ways) > 1}


def _covariate_means(
    models: Mapping[str, RateSet], rates: Sequence[Rate], given: Given
) -> dict[str, list[float]]:
    """Return the mean of each continuous covariate that does not follow from the given variables.

    Where two models have a covariate, the earlier model's mean counts.
    """
    held: dict[str, list[float]] = {}
    for model, rate in zip(models.values(), rates, strict=True):
        means = {}
        for variable, mean in held_at_means(model, rate).items():
            if not rate.variables.is_derivable(variable, given):
                means[variable] = mean
        held = means | held
    return held


def _free_dimensions(
    models: Mapping[str, RateSet], rates: Sequence[Rate], given: Given, new_season: bool
) -> list[list[str]]:
    """Return the dimensions that each model would add by itself to the given variables."""
    dims_of_each = []
    for model, rate in zip(models.values(), rates, strict=True):
        query = Query.for_rate(model, rate.name, given_for(rate, given, rates), new_season)
        dims_of_each.append([dim for dim in query.coords if dim not in given])
    return dims_of_each


def _common_dimensions(rates: Sequence[Rate], dims_of_each: Sequence[Sequence[str]]) -> set[str]:
    """Return the dimensions of the common grid: every model's, and the roots that they dispute.

    So a model with year effects goes season by season, if it stands beside one with fixed seasons.
    """
    return unshared_roots(rates, dims_of_each).union(*dims_of_each)


def _determined_by(dims: set[str], rates: Sequence[Rate], given: Given) -> dict[str, list[str]]:
    """Return the given variables that follow from some dimensions, each with those dimensions.

    Classes of age are left out, since a query itself matches them to ages.
    """
    roots_of = {}
    for name in given:
        for rate in rates:
            if _meaning(rate, name):
                roots_of[name] = rate.variables.base_of([name]) - {name}

    determined = {}
    for name, roots in roots_of.items():
        if roots & dims and roots != {"age"}:
            determined[name] = sorted(roots & dims)
    return determined


def _meaning(rate: Rate, name: str) -> tuple[object, ...]:
    """Return a key that is equal for two rates only if a variable is the same thing in both.

    The key is empty if the rate does not know the variable.
    """
    variables = rate.variables
    if name in variables.definitions:
        definition = variables.definitions[name]
        sources = [_meaning(rate, source) for source in definition.variables]
        return (name, definition.text, *sources)
    if name == "age_class":
        return (name, *variables.age_classes) if variables.age_classes else ()
    if name in variables.names or name in rate.all_variables:
        return (name,)
    return ()


def _refuse_other_meanings(rates: Sequence[Rate], given: Given) -> None:
    """Refuse a given variable that is not the same thing in every rate that uses its roots."""
    for name in given:
        roots: set[str] = set()
        for rate in rates:
            if _meaning(rate, name):
                roots |= rate.variables.base_of([name])
        meanings = {_meaning(rate, name) for rate in rates if rate.base_variables & roots}
        if len(meanings) > 1:
            raise InputError(
                f"{name} does not mean the same in every model. Give {listing(sorted(roots))} "
                "instead."
            )


def aligned(arrays: Sequence[xr.DataArray], exclude: str = "") -> list[xr.DataArray]:
    """Broadcast arrays to every level of every dimension, except the dimension to `exclude`.

    An array is NaN at a level that it lacks.
    """
    if len(arrays) == 1:
        return [arrays[0].reset_coords(drop=True)]

    all_levels: dict[object, list[object]] = {}
    for array in arrays:
        for dim in array.dims:
            if dim != exclude:
                levels = all_levels.get(dim, []) + array[dim].values.tolist()
                all_levels[dim] = list(dict.fromkeys(levels))

    reindexed = []
    for array in arrays:
        indexers = {dim: all_levels[dim] for dim in array.dims if dim != exclude}
        reindexed.append(array.reindex(indexers).reset_coords(drop=True))
    broadcast = xr.broadcast(*reindexed, exclude=[exclude])
    return [array.transpose(..., *all_levels) for array in broadcast]


def cells_of(array: xr.DataArray) -> pd.DataFrame:
    """Return a row for each value of an array, in order, with a column for each dimension."""
    levels = {str(dim): array[dim].values.tolist() for dim in array.dims}
    rows = list(product(*levels.values()))
    return pd.DataFrame(rows, index=range(array.size), columns=list(levels))


def values_in_cells(array: xr.DataArray, cells: pd.DataFrame) -> np.ndarray:
    """Return the values of an array with one leading axis in some cells, as (that axis, cells).

    The array is constant in any variable of the cells that it lacks.
    """
    flat_index = np.zeros(len(cells), int)
    for dim in array.dims[1:]:
        position = array.indexes[dim].get_indexer(cells[dim])
        flat_index = flat_index * array.sizes[dim] + position
    return array.to_numpy().reshape(len(array), -1)[:, flat_index]
