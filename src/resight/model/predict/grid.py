"""The grid of a prediction: every combination of the values of a rate's variables.

A variable that follows from others gets no dimension of its own, as `age_class` follows from `age`.
Combinations that contradict themselves, such as an adult of age 0, are marked as impossible.
"""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple, SupportsInt, cast

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.extensions import ExtensionArray

from resight.errors import InputError, listing, unknown
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import unique
from resight.study.cells import text

_MAX_LEVELS = 50  # a number with more values than this gets an even grid
_MAX_CELLS = 200_000

type Levels = np.ndarray | ExtensionArray


class Grid(NamedTuple):
    """The levels of each dimension, a row of `cells` for each combination, and which can occur."""

    coords: dict[str, Levels]
    cells: pd.DataFrame
    possible: np.ndarray


def make_grid(rate: Rate, given: Mapping[str, object], needed: list[str]) -> Grid:
    """Return a grid over the `given` variables, and those `needed` that follow from no others."""
    coords = {name: as_levels(rate, name, value) for name, value in given.items()}
    needed = _use_underlying_covariates(rate, needed, given)
    free = []
    for name in needed:
        others = {*coords, *needed} - {name}
        if name not in coords and not rate.variables.is_derivable(name, others):
            free.append(name)
    determined_by = _determined_by_others(rate, free, list(coords))
    for name in free:
        if name not in determined_by:
            coords[name] = levels_in(rate, name)

    cells = _combinations(rate, coords)
    for name, finer_name in reversed(determined_by.items()):
        cells[name] = _look_up(rate.cells, [finer_name], name, cells)
    cells, ages_agree = _with_age(rate, cells)
    return Grid(coords, cells, ages_agree & _conditions_agree(rate, cells))


def is_many(value: object) -> bool:
    """Return whether a user gave several values, and not one."""
    return isinstance(value, set) or np.asarray(value, object).ndim > 0


def as_levels(rate: Rate, name: str, value: object) -> Levels:
    """Return the user's value, or values, of a variable in the type that the rate's cells hold."""
    given = list(value) if isinstance(value, Iterable) and is_many(value) else [value]
    values = [item.item() if isinstance(item, xr.DataArray) else item for item in given]
    cells = rate.cells
    if name not in cells and rate.variables.is_derivable(name, cells.columns):
        cells = rate.variables.add_columns(cells, [name])
    if name not in cells:  # the model does not use it
        return pd.array(values)

    try:
        if cells[name].dtype != "category":
            return np.array(values, float)
        levels = list(cells[name].array.categories)
        if name == "season":  # a trend can be carried beyond the study
            seasons = [int(cast(SupportsInt, item)) for item in values]
            levels = sorted({*levels, *seasons})
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None

    level_names = [text(level) for level in levels]
    codes = []
    for item in values:
        if text(item) not in level_names:
            raise unknown(f"level of {name} called", item, level_names)
        codes.append(level_names.index(text(item)))
    return pd.Categorical.from_codes(codes, levels)


def levels_in(rate: Rate, name: str) -> Levels:
    """Return the values that a variable has in a rate's cells, or an even grid if they are many."""
    levels = rate.cells[name].dropna().drop_duplicates().sort_values()
    if levels.dtype == "category":
        return levels.array
    if len(levels) > _MAX_LEVELS and name not in rate.factor_variables:
        return np.linspace(levels.min(), levels.max(), _MAX_LEVELS)
    return levels.to_numpy()


def occurs_in_study(rate: Rate, cells: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Return which cells have a combination of some variables that an animal can be in."""
    if not names:
        return np.ones(len(cells), bool)
    study_cells = rate.variables.add_columns(rate.cells, names)
    return _as_index(cells, names).isin(_as_index(study_cells, names))


def _use_underlying_covariates(
    rate: Rate, needed: list[str], given: Mapping[str, object]
) -> list[str]:
    """Return the `needed` variables, with two functions of one covariate replaced by that covariate.

    If a user defines `log_mass` and `mass_squared`, those cannot vary apart, so the grid is over
    `mass`.
    """
    variables = rate.variables
    replaced = []
    for name in needed:
        ingredients = variables.expand_definitions([name])
        covariates = set(ingredients) - {"age", "state"}
        others = [other for other in needed if other != name]
        relatives = []  # the other variables that share a covariate with this one
        for other in others:
            if covariates.intersection(variables.expand_definitions([other])):
                relatives.append(other)
        is_defined = name in variables.definitions
        is_tied = bool(relatives) and is_defined and rate.is_continuous(name, max_levels=2)
        relatives_follow = all(variables.is_derivable(other, given) for other in relatives)
        if is_tied and name in given and not relatives_follow:
            raise InputError(
                f"{name} and {listing(relatives)} cannot vary apart. Give {listing(ingredients)} "
                "instead."
            )
        if is_tied and not variables.is_derivable(name, {*given, *others}):
            replaced += ingredients
        else:
            replaced.append(name)
    return unique(replaced)


def _determined_by_others(rate: Rate, free: list[str], given: list[str]) -> dict[str, str]:
    """Map each `free` function of age to a finer one that determines it, if there is one.

    The result may be {"adult": "age_class"}, for example.
    """
    cells = rate.cells
    determined_by: dict[str, str] = {}
    coarsest_first = sorted(free, key=lambda name: cells[name].nunique())
    for name in coarsest_first:
        if not _is_of_age(rate, name):
            continue
        for other in [*given, *free]:
            if other == name or other in determined_by or other not in cells:
                continue
            if not _is_of_age(rate, other):
                continue
            values_at_each_level = cells.groupby(other, observed=True)[name].nunique()
            if values_at_each_level.max() == 1:
                determined_by[name] = other
                break
    return determined_by


def _is_of_age(rate: Rate, name: str) -> bool:
    """Return whether a variable is the age, or follows from the age alone."""
    return rate.variables.base_of([name]) == {"age"}


def _combinations(rate: Rate, coords: Mapping[str, Levels]) -> pd.DataFrame:
    """Return a cell for every combination of some levels, with the last varying fastest."""
    sizes = [len(levels) for levels in coords.values()]
    cell_count = np.prod(sizes, dtype=float)
    if cell_count > _MAX_CELLS:
        raise InputError(
            f"That asks for {cell_count:,.0f} values of {rate.name}. Give values for some of "
            f"{listing(coords)}."
        )
    index = np.array(list(product(*map(range, sizes))), int)
    columns = {}
    for axis, (name, levels) in enumerate(coords.items()):
        columns[name] = levels.take(index[:, axis])
    return pd.DataFrame(columns, range(len(index)))


def _with_age(rate: Rate, cells: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the cells with an age, and a mask of those whose functions of age agree.

    Cells that have no age get the oldest of their class.
    """
    variables = rate.variables
    names = [name for name in cells if name != "age" and name in variables.names]
    of_age = [name for name in names if _is_of_age(rate, name)]
    if not of_age or "age" not in rate.cells:
        return cells, np.ones(len(cells), bool)
    if "age" in cells:
        implied = variables.add_columns(cells[["age"]], of_age)
        agrees = implied[of_age].astype(object) == cells[of_age].astype(object)
        return cells, agrees.all(axis=1).to_numpy()

    youngest_first = variables.add_columns(rate.cells, of_age).sort_values("age")
    cells = cells.assign(age=_look_up(youngest_first, of_age, "age", cells))
    is_of_unknown_age = cells.get("age_class") == "unknown"
    return cells, np.asarray(cells["age"].notna() | is_of_unknown_age)


def _conditions_agree(rate: Rate, cells: pd.DataFrame) -> np.ndarray:
    """Return a mask of the cells whose binary variables can hold together.

    A user may define several from one covariate, such as `light` and `heavy`. A combination of
    those is possible only if it occurs in the study.
    """
    variables = rate.variables
    defined = [name for name in cells if name in variables.definitions and name in rate.cells]
    conditions = [name for name in defined if not rate.is_continuous(name, max_levels=2)]
    agree = np.ones(len(cells), bool)
    for base_name in variables.base_of(conditions) - {"age"}:
        relatives = [name for name in conditions if base_name in variables.base_of([name])]
        if len(relatives) > 1:
            agree &= occurs_in_study(rate, cells, relatives)
    return agree


def _as_index(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[names].astype(object))


def _look_up(
    table: pd.DataFrame, keys: list[str], name: str, cells: pd.DataFrame
) -> ExtensionArray:
    """Return a column of a table for each cell, from its last row with that cell's `keys`."""
    last_rows = table.drop_duplicates(keys, keep="last")
    row = _as_index(last_rows, keys).get_indexer(_as_index(cells, keys))
    return last_rows[name].array.take(row, allow_fill=True)
