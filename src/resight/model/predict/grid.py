"""Every combination of the values of a rate's variables, and which of them make sense."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple, SupportsInt, cast

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.extensions import ExtensionArray

from resight.errors import InputError, listing, unknown
from resight.formula.rates.rate import Rate
from resight.study.cells import text

_MOST_LEVELS = 50  # a number with more values than this gets an even grid
_MOST_CELLS = 200_000

type Levels = np.ndarray | ExtensionArray


class Grid(NamedTuple):
    """The levels of each dimension; a row of `cells` for each combination of them; and which of
    those can occur.
    """

    coords: dict[str, Levels]
    cells: pd.DataFrame
    possible: np.ndarray


def is_many(value: object) -> bool:
    """Whether a user gave several values, and not one."""
    return isinstance(value, set) or np.asarray(value, object).ndim > 0


def typed(rate: Rate, variable: str, value: object) -> Levels:
    """The user's value, or values, of a variable, as the rate's cells hold them."""
    given = list(value) if isinstance(value, Iterable) and is_many(value) else [value]
    values, table = (
        [one.item() if isinstance(one, xr.DataArray) else one for one in given],
        rate.cells,
    )
    if variable not in table and rate.variables.derivable(variable, table.columns):
        table = rate.variables.add(table, [variable])
    if variable not in table:  # the model does not use it
        return pd.array(values)
    try:
        if table[variable].dtype != "category":
            return np.array(values, float)
        levels = list(table[variable].array.categories)
        if variable == "season":  # a trend can be carried beyond the study
            # what is no number is refused below
            seasons = [int(cast(SupportsInt, one)) for one in values]
            levels = sorted({*levels, *seasons})
    except (TypeError, ValueError):
        raise InputError(f"{variable} must be a number, not {value!r}.") from None
    names = [text(level) for level in levels]
    for one in values:
        if text(one) not in names:
            raise unknown(f"level of {variable} called", one, names)
    return pd.Categorical.from_codes([names.index(text(one)) for one in values], levels)


def lay_out(rate: Rate, given: Mapping[str, object], needed: list[str]) -> Grid:
    """A dimension for each `given` variable, and for each `needed` one that does not follow from
    the others.
    """
    coords = {variable: typed(rate, variable, value) for variable, value in given.items()}
    needed = _untangled(rate, needed, given)
    free = [
        v
        for v in needed
        if v not in coords and not rate.variables.derivable(v, {*coords, *needed} - {v})
    ]
    settled_by = _settled_by_others(rate, free, list(coords))
    coords |= {
        variable: levels_in(rate, variable) for variable in free if variable not in settled_by
    }

    cells = _combinations(rate, coords)
    for variable, source in reversed(settled_by.items()):
        cells[variable] = _look_up(rate.cells, [source], variable, cells)
    cells, agree = _with_age(rate, cells)
    return Grid(coords, cells, agree & _conditions_agree(rate, cells))


def occurring(rate: Rate, cells: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Which cells have a combination of these variables that some animal can be in."""
    if not names:
        return np.ones(len(cells), bool)
    return _keys(cells, names).isin(_keys(rate.variables.add(rate.cells, names), names))


def _untangled(rate: Rate, needed: list[str], given: Mapping[str, object]) -> list[str]:
    """Two functions of one covariate cannot vary apart, so the covariate takes their place."""
    variables, found = rate.variables, []
    for name in needed:
        sources = variables.sources([name])
        covariates = set(sources) - {"age", "state"}
        kin = [
            other
            for other in needed
            if other != name and covariates & set(variables.sources([other]))
        ]
        tangled = bool(kin) and name in variables.definitions and rate.is_graded(name, 2)
        if (
            tangled
            and name in given
            and not all(variables.derivable(other, given) for other in kin)
        ):
            raise InputError(
                f"{name} and {listing(kin)} cannot vary apart. Give {listing(sources)} instead."
            )
        follows = variables.derivable(name, {*given} | ({*needed} - {name}))
        found += sources if tangled and not follows else [name]
    return list(dict.fromkeys(found))


def _settled_by_others(rate: Rate, free: list[str], given: list[str]) -> dict[str, str]:
    """Each function of age that a finer one settles, as an age class settles `adult`; and which one
    that is.
    """
    table = rate.cells
    settled_by: dict[str, str] = {}
    for variable in sorted(free, key=lambda name: table[name].nunique()):
        for other in [*given, *free]:
            if other == variable or other in settled_by or other not in table:
                continue
            both_of_age = (
                rate.variables.roots([variable]) == rate.variables.roots([other]) == {"age"}
            )
            if both_of_age and table.groupby(other, observed=True)[variable].nunique().max() == 1:
                settled_by[variable] = other
                break
    return settled_by


def levels_in(rate: Rate, variable: str) -> Levels:
    """Those that a variable has where the rate applies; or for a number with many, an even grid."""
    levels = rate.cells[variable].dropna().drop_duplicates().sort_values()
    if levels.dtype == "category":
        return levels.array
    if len(levels) > _MOST_LEVELS and variable not in rate.as_factors:
        return np.linspace(levels.min(), levels.max(), _MOST_LEVELS)
    return levels.to_numpy()


def _combinations(rate: Rate, coords: Mapping[str, Levels]) -> pd.DataFrame:
    sizes = [len(levels) for levels in coords.values()]
    if (size := np.prod(sizes, dtype=float)) > _MOST_CELLS:
        raise InputError(
            f"That asks for {size:,.0f} values of {rate.name}. Give values for some of "
            f"{listing(coords)}."
        )
    index = np.array(list(product(*map(range, sizes))), int)
    columns = {name: levels.take(index[:, k]) for k, (name, levels) in enumerate(coords.items())}
    return pd.DataFrame(columns, range(len(index)))


def _with_age(rate: Rate, cells: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells, with the oldest age of their class if they had none; and which ones' variables of
    age agree.
    """
    variables = rate.variables
    by_age = [
        v for v in cells if v != "age" and v in variables.names and variables.roots([v]) == {"age"}
    ]
    if not by_age or "age" not in rate.cells:
        return cells, np.ones(len(cells), bool)
    if "age" in cells:
        implied = variables.add(cells[["age"]], by_age)
        return cells, (implied[by_age].astype(object) == cells[by_age].astype(object)).all(
            axis=1
        ).to_numpy()
    cells = cells.assign(
        age=_look_up(variables.add(rate.cells, by_age).sort_values("age"), by_age, "age", cells)
    )
    return cells, np.asarray(cells["age"].notna() | (cells.get("age_class") == "unknown"))


def _conditions_agree(rate: Rate, cells: pd.DataFrame) -> np.ndarray:
    """Conditions on one variable, such as `new` and `old`, occur only in some combinations."""
    variables, possible = rate.variables, np.ones(len(cells), bool)
    conditions = [
        v
        for v in cells
        if v in variables.definitions and v in rate.cells and not rate.is_graded(v, 2)
    ]
    for root in variables.roots(conditions) - {"age"}:
        kin = [name for name in conditions if root in variables.roots([name])]
        if len(kin) > 1:
            possible &= occurring(rate, cells, kin)
    return possible


def _keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[names].astype(object))


def _look_up(
    table: pd.DataFrame, keys: list[str], name: str, cells: pd.DataFrame
) -> ExtensionArray:
    """A column of `table` for each cell, from its last row with that cell's `keys`."""
    known = table.drop_duplicates(keys, keep="last")
    return known[name].array.take(
        _keys(known, keys).get_indexer(_keys(cells, keys)), allow_fill=True
    )
