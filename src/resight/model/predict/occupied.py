"""The cells of a rate that some animal of the study could be in. Tables and figures show no others.

A formula gives a value to the oldest class of age in a season before any animal was that old, and
that is no estimate.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import unique
from resight.study.cells import text

_MAX_LEVELS = 12  # a covariate with more values is continuous, and has no cells to be in
_CLOCKS = {"age", "since_marking"}


def occupied(rates: Iterable[Rate], cells: pd.DataFrame) -> np.ndarray:
    """Return which cells an animal could be in, under the rate of every one of some models.

    A cell with a value that the study never had, such as a season to come, was asked for and is
    kept.
    """
    return np.all([_occupied_in_one_model(rate, cells) for rate in rates], axis=0)


def age_in_most_seasons(rate: Rate, near: float) -> float:
    """Return the age that some animal had in the most seasons. Of several, it is the nearest."""
    season_counts = rate.cells.groupby("age")["season"].nunique()
    ages = season_counts.index[season_counts == season_counts.max()].to_numpy()
    return float(ages[abs(ages - near).argmin()])


def _occupied_in_one_model(rate: Rate, cells: pd.DataFrame) -> np.ndarray:
    names = _limiting_variables(rate, cells)
    if len(names) < 2:
        return np.ones(len(cells), bool)
    asked = rate.variables.add_columns(cells, names)[names]
    asked = asked.astype(object).map(text)
    real = rate.variables.add_columns(rate.cells, names)[names].drop_duplicates()
    real = real.astype(object).map(text)

    has_real_values = asked.isin(real.to_dict("list")).all(axis=1).to_numpy()
    is_real_combination = pd.MultiIndex.from_frame(asked).isin(pd.MultiIndex.from_frame(real))
    return is_real_combination | ~has_real_values


def _limiting_variables(rate: Rate, cells: pd.DataFrame) -> list[str]:
    """Return the season, and those of a rate's variables that say which animals a cell means."""
    variables = rate.variables
    names = []
    for name in unique(["season", *rate.all_variables]):
        is_asked = variables.is_derivable(name, cells.columns)
        is_in_study = variables.is_derivable(name, rate.cells.columns)
        if name == rate.target or not (is_asked and is_in_study):
            continue
        base = variables.base_of([name])
        is_discrete = base <= _CLOCKS or not rate.is_continuous(name, _MAX_LEVELS)
        if name == "season" or (base != {"season"} and is_discrete):
            names.append(name)
    return names
