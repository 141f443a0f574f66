"""The value of each base variable of the formulas, on any occasions of a study."""

import numpy as np
import pandas as pd

from resight.formula.language.variables import as_variable
from resight.model.encounters.occasions import PERMANENT_MARKS, Occasions
from resight.study.consistency import column

LEFT_OUT = "_left_out"  # a variable that is true where the interval ahead is not counted

_NO_ROW = -1
_STRIDE = 7919  # a prime, which spreads neighbouring occasions over the rows that they borrow from

type Values = np.ndarray | pd.Categorical


def variable_values(
    occasions: Occasions, name: str, animal: np.ndarray, time: np.ndarray
) -> Values | None:
    """Return a base variable on some occasions, or None if the study does not hold it."""
    if name == "season":
        return pd.Categorical.from_codes(time, occasions.seasons)
    if name == "age" and not occasions.age_is_a_column:
        return occasions.age(animal, time)
    if name == "since_marking":
        return occasions.years_since_entry("since_marking", animal, time)
    if name == "cohort":
        return _cohorts(occasions.animals).take(animal)
    if name in PERMANENT_MARKS:
        return occasions.has_mark[name][animal, time].astype(float)
    if name == LEFT_OUT:
        return occasions.interval_left_out[animal, time]
    if name in occasions.animals:
        return as_variable(occasions.animals[name]).array.take(animal)

    if name in occasions.user_columns("covariates"):
        table = occasions.study["covariates"]
        row = _rows_of_covariates(occasions, animal, time)
    elif name in occasions.user_columns("sightings"):
        table = occasions.study.sightings
        row = _rows_of_sightings(occasions, name, animal, time)
    else:
        return None
    return as_variable(table[name]).array.take(row, allow_fill=True)


def _cohorts(animals: pd.DataFrame) -> pd.Categorical:
    """Return each animal's season of birth as a factor, with a level for the unknown."""
    codes, birth_seasons = pd.factorize(column(animals, "birth_season"), sort=True)
    levels = [*map(int, birth_seasons), "unknown"]
    codes[codes < 0] = len(birth_seasons)
    return pd.Categorical.from_codes(codes, levels)


def _row_grid(occasions: Occasions, table: pd.DataFrame) -> np.ndarray:
    """Return each occasion's row in a table, or `_NO_ROW`."""
    return occasions.as_grid(np.arange(len(table)), _NO_ROW, table)


def _rows_of_covariates(occasions: Occasions, animal: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the row of the table `covariates` for each of some occasions.

    An animal needs none after its death, or after its loss on capture. A replicate in which it
    lives on keeps its last values.
    """
    study = occasions.study
    row_grid = _row_grid(occasions, study["covariates"])
    row = row_grid[animal, time]
    if "deaths" in study:
        died = occasions.listed_in(study["deaths"])
        has_died = died.cumsum(1)[animal, time] > 0
        row_at_death = row_grid[animal, died.argmax(1)[animal]]
        row = np.where((row == _NO_ROW) & has_died, row_at_death, row)

    last_time = occasions.last_real_time[animal]
    if occasions.first_captures.are_modelled:
        row_at_loss = row_grid[animal, last_time]
        row = np.where((row == _NO_ROW) & (time > last_time), row_at_loss, row)
    return row


def _rows_of_sightings(
    occasions: Occasions, name: str, animal: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Return the row of `sightings` whose value of a column each of some occasions has.

    The value matters only if the animal is seen. Where it was not, a row is borrowed, so that a
    simulation in which it is seen has one.
    """
    row = _row_grid(occasions, occasions.study.sightings)[animal, time]
    donors = _donor_rows(occasions, name)
    occasion_number = animal * len(occasions.seasons) + time
    borrowed = donors[occasion_number * _STRIDE % len(donors)]
    return np.where(row == _NO_ROW, borrowed, row)


def _donor_rows(occasions: Occasions, name: str) -> np.ndarray:
    """Return the rows of `sightings` whose values of a column a simulated resighting may have.

    Real resightings are preferred, since an animal in the hand is unlike one. A planned study has
    none, and holds those of its pattern as entries in its last season.
    """
    sightings = occasions.study.sightings
    time = occasions.time_index(sightings)
    is_recorded = sightings[name].notna().to_numpy()
    is_resighting = time > occasions.first_time[occasions.animal_index(sightings)]
    last_listed_time = len(occasions.seasons) - 1 - int(occasions.sought_after_last)
    for is_donor in (is_resighting, time == last_listed_time, True):
        if (is_recorded & is_donor).any():
            return np.flatnonzero(is_recorded & is_donor)
    return np.arange(len(sightings))
