"""An m-array that also counts those never seen again, as a study with one "animal" for each
release; and back.
"""

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.study import schema
from resight.study.consistency import MOST_ANIMAL_SEASONS
from resight.study.tables import Tables

_CELL = ["last_seen", "next_seen", "count"]


def is_m_array_alone(study: Tables) -> bool:
    """Whether the study has no animals, and an m-array that accounts for every release."""
    return (
        "animals" not in study
        and "m_array" in study
        and bool(study["m_array"]["next_seen"].isna().any())
    )


def _rows(cells: pd.DataFrame) -> pd.DataFrame:
    """The row of the m-array for each release."""
    return cells.iloc[np.repeat(np.arange(len(cells)), cells["count"])].reset_index(drop=True)


def as_animals(study: Tables) -> Tables:
    """Each release enters when last seen, with the m-array's other columns.

    Its `age` then grows by the season.
    """
    cells = study["m_array"]
    seasons = _seasons(study)
    _refuse_what_cannot_be_read(cells, seasons)
    rows = _rows(cells)
    names = np.arange(1, len(rows) + 1).astype(str)
    animals = rows.drop(columns=[*_CELL, "age"], errors="ignore").assign(
        animal=names, first_season=rows["last_seen"]
    )
    if "age" in rows:
        animals["birth_season"] = rows["last_seen"] - rows["age"]
    sightings = pd.DataFrame({"animal": names, "season": rows["next_seen"]}).dropna()
    return Tables.check(
        {"animals": animals, "sightings": sightings, "seasons": seasons}, **study.flags
    )


def _seasons(study: Tables) -> pd.DataFrame:
    """The study's own table, or else every season that the m-array names."""
    if "seasons" in study:
        return study.seasons
    cells = study["m_array"]
    return pd.DataFrame(
        {"season": np.union1d(cells["last_seen"], cells["next_seen"].dropna().to_numpy(int))}
    )


def _refuse_what_cannot_be_read(cells: pd.DataFrame, seasons: pd.DataFrame) -> None:
    own = cells.columns.drop(_CELL)
    if taken := [
        name
        for name in own
        if name in schema.fields("animals") and name not in ("group", "brand", "chip")
    ]:
        raise InputError(
            f"m_array cannot have a column {listing(taken)}. Rename it, or give age in its place."
        )
    if "age" in own and not (
        pd.api.types.is_numeric_dtype(cells["age"]) and (cells["age"].dropna() % 1 == 0).all()
    ):
        raise InputError(
            "m_array's age must be whole years at release, such as 0 for young and 1 for all older."
        )
    unaccounted = cells.groupby(["last_seen", *own], dropna=False, observed=True)["next_seen"].agg(
        lambda next_seen: next_seen.notna().all()
    )
    if unaccounted.any():
        raise InputError(
            "m_array does not say how many were never seen again, of those last seen in "
            f"{listing(unaccounted.index[unaccounted].get_level_values(0).unique())}. Add a row "
            "with an empty next_seen for each kind of release, with a count of 0 if there were "
            "none."
        )
    if not 0 < cells["count"].sum() * len(seasons) <= MOST_ANIMAL_SEASONS:
        raise InputError(
            f"m_array counts {cells['count'].sum():,} releases, too few or too many. Check its "
            "counts."
        )


def with_returns(study: Tables, next_seen: np.ndarray) -> Tables:
    """A simulated study of the same releases, which were next seen in these seasons, or NaN for
    never.
    """
    cells = study["m_array"]
    drawn = _rows(cells).assign(next_seen=pd.array(next_seen, "Int64"), count=1)
    # the empty cells keep the seasons that the real ones name
    every = pd.concat([drawn, cells.assign(count=0)])
    kinds = list(cells.columns.drop("count"))
    return study.with_simulated(
        m_array=every.groupby(kinds, dropna=False, observed=True)["count"].sum().reset_index()
    )
