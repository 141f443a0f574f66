"""Which cells of a rate some animal of the study could be in.

Tables, figures and findings show no others.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from resight.formula.rates.rate import Rate
from resight.study.cells import text

_MOST_LEVELS = 12  # a covariate with more values is continuous, and has no cells to be in
_CLOCKS = {"age", "since_marking"}


def occupied(rates: Iterable[Rate], cells: pd.DataFrame) -> np.ndarray:
    """Return which `cells` an animal could be in, under every one of these models' rates.

    A formula gives a value to the oldest class of age in a season before any animal was that old,
    and that is no estimate. A cell with a value that the study never had, such as a season to come,
    was asked for and is kept.
    """
    return np.all([_occupied(rate, cells) for rate in rates], axis=0)


def age_in_most_seasons(rate: Rate, near: float) -> float:
    """Return the age that some animal had in the most seasons; or of several such ages, the nearest
    to `near`.
    """
    seasons = rate.cells.groupby("age")["season"].nunique()
    ages = seasons.index[seasons == seasons.max()].to_numpy()
    return float(ages[abs(ages - near).argmin()])


def _occupied(rate: Rate, cells: pd.DataFrame) -> np.ndarray:
    names = _limiting(rate, cells)
    if len(names) < 2:
        return np.ones(len(cells), bool)
    asked = rate.variables.add(cells, names)[names].astype(object).map(text)
    real = rate.variables.add(rate.cells, names)[names].drop_duplicates().astype(object).map(text)
    is_beyond_the_study = ~asked.isin(real.to_dict("list")).all(axis=1).to_numpy()
    return is_beyond_the_study | pd.MultiIndex.from_frame(asked).isin(
        pd.MultiIndex.from_frame(real)
    )


def _limiting(rate: Rate, cells: pd.DataFrame) -> list[str]:
    """Return the season, and the rate's variables that say which animals are meant, as far as the
    cells give them.
    """
    names = []
    for name in dict.fromkeys(["season", *rate.needs]):
        is_known = all(
            rate.variables.derivable(name, table.columns) for table in (cells, rate.cells)
        )
        if name == rate.target or not is_known:
            continue
        roots = rate.variables.roots([name])
        is_discrete = roots <= _CLOCKS or not rate.is_graded(name, _MOST_LEVELS)
        if name == "season" or (roots != {"season"} and is_discrete):
            names.append(name)
    return names
