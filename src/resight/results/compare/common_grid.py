"""One rate in several models, on one grid. A variable that a model lacks is constant in it."""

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
from resight.model.predict.rate_set import Rates

type Given = Mapping[str, object]


def rate_in(rates: Rates, name: str) -> Rate | None:
    """Where a rate goes by no factor of the user's, it is its own mean."""
    return rates.get(name) or rates.get(name.removeprefix("mean_"))


def in_each(models: Mapping[str, Rates], name: str) -> list[Rate]:
    """The rate in each model, all of which must have it."""
    if not any(name in rates for rates in models.values()):
        raise unknown("rate", name, dict.fromkeys(known for rates in models.values() for known in rates))
    found = {title: rate_in(rates, name) for title, rates in models.items()}
    if lacking := [f"'{title}'" for title, rate in found.items() if rate is None]:
        raise InputError(f"{name} is no part of {listing(lacking, 4)}. Take only the models that have it.")
    return [rate for rate in found.values() if rate]


def known_to(rate: Rate, given: Given, others: Sequence[Rate]) -> dict[str, object]:
    """Without the variables that only the `others` know.

    One that none knows stays, to be refused by name.
    """
    return {name: value for name, value in given.items() if _meaning(rate, name) or not _known(others, name)}


def requests(models: Mapping[str, Rates], name: str, given: Given, new_season: bool = False) -> list[dict[str, object]]:
    """What to ask of each model, so that a dimension means the same in all."""
    rates = in_each(models, name)
    _refuse_other_meanings(rates, given)
    dims = _dimensions(models, rates, given, new_season)
    wanted = _wanted(rates, dims) - given.keys()
    if settled := _settled_by(wanted, rates, given):
        variable, roots = settled.popitem()
        raise InputError(f"Some of these models go by {listing(roots)}, which settles {variable}. Give that "
            "instead.")
    return [
        known_to(rate, given, rates) | {root: levels_in(rate, root) for root in sorted(wanted & rate.roots - {*has})}
        for rate, has in zip(rates, dims, strict=True)
    ]


def requests_for_a_summary(
    models: Mapping[str, Rates], name: str, given: Mapping[str, Sized]
) -> list[dict[str, Sized]]:
    """The same, with each continuous covariate held at its mean, unless it is `given` or something
    settles it.
    """
    rates, held = in_each(models, name), dict[str, list[float]]()
    for every, rate in zip(models.values(), rates, strict=True):
        own = held_at_means(every, rate)
        held = {key: values for key, values in own.items() if not rate.variables.derivable(key, given)} | held
    if len(rates) == 1:
        return [{**held, **given}]
    dims = _dimensions(models, rates, {**held, **given}, new_season=False)
    settled = _settled_by(_wanted(rates, dims), rates, held)
    asked = requests(models, name, {**{key: values for key, values in held.items() if key not in settled}, **given})
    return [
        {key: cast(Sized, values) for key, values in own.items() if rate.variables.roots([key]) <= rate.roots}
        for rate, own in zip(rates, asked, strict=True)
    ]


def _dimensions(models: Mapping[str, Rates], rates: Sequence[Rate], given: Given, new_season: bool) -> list[list[str]]:
    """Those that each model would add by itself."""
    return [
        [dim for dim in Query.of(every, rate.name, known_to(rate, given, rates), new_season).coords if dim not in given]
        for every, rate in zip(models.values(), rates, strict=True)
    ]


def _wanted(rates: Sequence[Rate], dims: Sequence[Sequence[str]]) -> set[str]:
    """The average's own.

    So a model with year effects goes season by season, beside one with fixed seasons.
    """
    return unshared_roots(rates, dims) | {dim for own in dims for dim in own}


def _settled_by(wanted: set[str], rates: Sequence[Rate], given: Given) -> dict[str, list[str]]:
    """The given variables that follow from `wanted` ones, and from which.

    A query itself matches classes of age.
    """
    roots = {name: rate.variables.roots([name]) - {name} for name in given for rate in rates if _meaning(rate, name)}
    return {name: sorted(own & wanted) for name, own in roots.items() if own & wanted and own != {"age"}}


def unshared_roots(rates: Sequence[Rate], dims: Sequence[Sequence[str]]) -> set[str]:
    """The base variables that these rates' `dims` divide up differently, as classes of age do
    beside age itself.
    """
    ways: dict[str, set[frozenset[object]]] = {}
    for rate, own in zip(rates, dims, strict=True):
        for root in rate.variables.roots(own):
            from_root = frozenset(_meaning(rate, dim) for dim in own if root in rate.variables.roots([dim]))
            ways.setdefault(root, set()).add(from_root)
    return {root for root, found in ways.items() if len(found) > 1}


def _known(rates: Sequence[Rate], name: str) -> bool:
    return any(_meaning(rate, name) for rate in rates)


def _meaning(rate: Rate, name: str) -> tuple[object, ...]:
    """Equal for two rates only if the variable is the same in both, and empty if this one does not
    know it.
    """
    variables = rate.variables
    if name in variables.definitions:
        piece = variables.definitions[name]
        return name, piece.text, *(_meaning(rate, source) for source in piece.variables)
    if name == "age_class":
        return (name, *variables.age_classes) if variables.age_classes else ()
    return (name,) if name in (*variables.names, *rate.needs) else ()


def _refuse_other_meanings(rates: Sequence[Rate], given: Given) -> None:
    for name in given:
        knowing = [rate for rate in rates if _meaning(rate, name)]
        roots = {root for rate in knowing for root in rate.variables.roots([name])}
        if len({_meaning(rate, name) for rate in rates if rate.roots & roots}) > 1:
            raise InputError(f"{name} does not mean the same in every model. Give {listing(sorted(roots))} "
                "instead.")


def aligned(arrays: Sequence[xr.DataArray], own: str = "") -> list[xr.DataArray]:
    """Each on every level of every dimension, but for its `own`.

    A level that one lacks is NaN there.
    """
    if len(arrays) == 1:
        return [arrays[0].reset_coords(drop=True)]
    dims = dict.fromkeys(dim for array in arrays for dim in array.dims if dim != own)
    levels = {
        dim: list(dict.fromkeys(level for array in arrays if dim in array.dims for level in array[dim].values.tolist()))
        for dim in dims
    }
    whole = [a.reindex({dim: levels[dim] for dim in a.dims if dim != own}).reset_coords(drop=True) for a in arrays]
    return [array.transpose(..., *dims) for array in xr.broadcast(*whole, exclude=[own])]


def cells_of(array: xr.DataArray) -> pd.DataFrame:
    """A row for each of its values, in order, with a column for each dimension."""
    levels = {str(dim): array[dim].values.tolist() for dim in array.dims}
    return pd.DataFrame(list(product(*levels.values())), range(array.size), list(levels))


def in_cells(array: xr.DataArray, cells: pd.DataFrame) -> np.ndarray:
    """From an array with one leading axis to (that axis, cells).

    It is constant in any variable that it lacks.
    """
    place = np.zeros(len(cells), int)
    for dim in array.dims[1:]:
        place = place * array.sizes[dim] + array.indexes[dim].get_indexer(cells[dim])
    return array.to_numpy().reshape(len(array), -1)[:, place]
