"""A quantity along one of its variables, with the other variables held or averaged.

Another variable with few levels is held: each combination of such levels is a *group*, with a
slice of its own. The season, and any variable with many levels, is *pooled*: each combination of
their levels is a *stratum*, and the slice is a mean over strata, weighted by precision.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.formula.priors.distributions import REAL
from resight.formula.priors.prior import NumericTheta
from resight.inference.result import QUANTILES
from resight.results.compare.averaging import Function, Quantity
from resight.results.compare.common_grid import values_in_cells
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Levels, Tidy

# The rows of a table that belong to one group: by the level of the variable, and then by stratum.
type _GroupRows = dict[Any, dict[tuple[object, ...], int]]

MAX_FEW_LEVELS = 6  # a variable with more levels has many
ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class Slice:
    """A quantity at each level of one variable, in one group.

    Attributes
    ----------
    tabulator : Tabulator
    tidy : Tidy
        The table whose cells the slice picks or averages.
    variable : str
    group : dict
        The levels at which the other variables are held.
    levels : list
        The levels of the variable.
    weights : (levels, cells)
        The weight of each of the table's cells at each level.
    """

    tabulator: Tabulator
    tidy: Tidy
    variable: str
    group: Levels
    levels: list[Any]
    weights: np.ndarray

    @property
    def is_mean(self) -> bool:
        """Whether the values are means over several strata."""
        return bool(self.weights.max() < 1)

    def contrast_limits(self, contrasts: np.ndarray) -> np.ndarray:
        """Return the `QUANTILES` of weighted sums, given as (contrasts, cells), by contrast."""
        tidy = self.tidy
        if tidy.draws is not None:
            return np.quantile(tidy.draws @ contrasts.T, QUANTILES, axis=0)
        assert tidy.quantity
        functions = []
        for function in tidy.quantity.functions:
            functions.append(partial(_contrast_values, function, tidy.cells, contrasts))
        return self.tabulator.averaged.estimated(Quantity(tidy.name, functions, REAL)).limits


def slices_along(tabulator: Tabulator, table: Tidy, variable: str) -> Iterator[Slice]:
    """Yield a slice of a table's ordinary estimates for each group in which they vary."""
    tidy = ordinary_estimates(table)
    level_counts = table.cells.nunique()
    others = [name for name in table.cells.columns if name != variable and level_counts[name] > 1]
    pooled = [name for name in others if name == "season" or level_counts[name] > MAX_FEW_LEVELS]
    held = [name for name in others if name not in pooled]

    rows_by_group: dict[tuple[object, ...], _GroupRows] = {}
    for row, cell in enumerate(tidy.levels):
        group_key = tuple(cell[name] for name in held)
        stratum = tuple(cell[name] for name in pooled)
        group_rows = rows_by_group.setdefault(group_key, {})
        group_rows.setdefault(cell[variable], {})[stratum] = row

    for group_key, group_rows in rows_by_group.items():
        levels = _comparable_levels(group_rows)
        if is_graded(table.cells[variable]):
            levels.sort()
        if len(levels) < 2:
            continue
        weights = _precision_weights(tidy, _rows_in_shared_strata(group_rows, levels))
        # If the values are all equal, the formula allows no change in this group.
        if np.ptp(weights @ tidy.point) > ROUNDING_ERROR:
            group = dict(zip(held, group_key, strict=True))
            yield Slice(tabulator, tidy, variable, group, levels, weights)


def ordinary_estimates(tidy: Tidy) -> Tidy:
    """Return a table without the rows that have a note, or that are chances of staying."""
    return tidy.where(tidy.notes == "").moves


def is_graded(column: pd.Series) -> bool:
    """Return whether a variable is a scale: a number with more than two values."""
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > 2


def weighted_sums(array: xr.DataArray, cells: pd.DataFrame, weights: np.ndarray) -> xr.DataArray:
    """Return sums of an array's draws over some cells, by draw and sum, from (sums, cells)."""
    sums = values_in_cells(array, cells) @ weights.T
    return xr.DataArray(sums, coords={"sum": np.arange(len(weights))}, dims=("draw", "sum"))


def _contrast_values(
    function: Function, cells: pd.DataFrame, contrasts: np.ndarray, theta: NumericTheta
) -> xr.DataArray:
    """Return contrasts among the cells of a function of the parameters, by draw and contrast."""
    return weighted_sums(function(theta), cells, contrasts)


def _comparable_levels(group_rows: _GroupRows) -> list[Any]:
    """Return the most levels that share a stratum.

    That is usually all of them. It is fewer if, for example, no season had animals of every age.
    """
    level_counts: Counter[tuple[object, ...]] = Counter()
    for strata in group_rows.values():
        level_counts.update(strata.keys())
    fullest_stratum, _ = level_counts.most_common(1)[0]
    return [level for level, strata in group_rows.items() if fullest_stratum in strata]


def _rows_in_shared_strata(group_rows: _GroupRows, levels: list[Any]) -> np.ndarray:
    """Return the table's rows in the strata that all the levels have, as (levels, strata)."""
    shared_strata = []
    for stratum in group_rows[levels[0]]:
        if all(stratum in group_rows[level] for level in levels):
            shared_strata.append(stratum)
    rows = []
    for level in levels:
        rows.append([group_rows[level][stratum] for stratum in shared_strata])
    return np.array(rows)


def _precision_weights(tidy: Tidy, rows: np.ndarray) -> np.ndarray:
    """Return weights as (levels, cells) that average the `rows`, (levels, strata), over strata.

    A stratum has the same weight at every level: the inverse of its summed variance.
    """
    variances = tidy.error[rows] ** 2
    precision = 1 / variances.sum(axis=0)
    weights = np.zeros((len(rows), len(tidy)))
    np.put_along_axis(weights, rows, precision / precision.sum(), axis=1)
    return weights
