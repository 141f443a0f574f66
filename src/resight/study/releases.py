"""A study that is only an m-array, turned into a study with one "animal" for each release.

The m-array must also count the releases that were never seen again, in rows whose `next_seen` is
empty. Each release is then an animal that enters when last seen, and is seen at most once more.
"""

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.study import schema
from resight.study.consistency import MAX_ANIMAL_SEASONS
from resight.study.tables import Tables

_M_ARRAY_FIELDS = ["last_seen", "next_seen", "count"]
# The fields of `animals` that an m-array may have too. The others follow from the release.
_ALLOWED_ANIMAL_FIELDS = ("group", "brand", "chip")


def is_m_array_alone(study: Tables) -> bool:
    """Return whether a study has no animals, and an m-array that accounts for every release."""
    if "animals" in study or "m_array" not in study:
        return False
    return bool(study["m_array"]["next_seen"].isna().any())


def as_animals(study: Tables) -> Tables:
    """Return the study with an animal for each release, and the m-array's covariates as its own.

    An `age` at release becomes a `birth_season`, so that the age grows by the season.
    """
    m_array = study["m_array"]
    seasons = _seasons(study)
    _check_covariates(m_array)
    _check_counts(m_array, n_seasons=len(seasons))

    releases = _one_row_per_release(m_array)
    identifiers = np.arange(1, len(releases) + 1).astype(str)
    animals = releases.drop(columns=[*_M_ARRAY_FIELDS, "age"], errors="ignore")
    animals = animals.assign(animal=identifiers, first_season=releases["last_seen"])
    if "age" in releases:
        animals["birth_season"] = releases["last_seen"] - releases["age"]
    sightings = pd.DataFrame({"animal": identifiers, "season": releases["next_seen"]}).dropna()
    tables = {"animals": animals, "sightings": sightings, "seasons": seasons}
    return Tables.check(tables, **study.flags)


def with_returns(study: Tables, next_seen: np.ndarray) -> Tables:
    """Return a simulated m-array study with the same releases, next seen in the given seasons.

    `next_seen` has a season for each animal of `as_animals`, or NaN for never.
    """
    m_array = study["m_array"]
    releases = _one_row_per_release(m_array)
    simulated = releases.assign(next_seen=pd.array(next_seen, "Int64"), count=1)
    # The real cells join with a count of 0, so that every season that they name is kept.
    cells = pd.concat([simulated, m_array.assign(count=0)])
    key = list(m_array.columns.drop("count"))
    counts = cells.groupby(key, dropna=False, observed=True)["count"].sum()
    return study.with_simulated(m_array=counts.reset_index())


def _one_row_per_release(m_array: pd.DataFrame) -> pd.DataFrame:
    """Return the m-array with each row repeated `count` times."""
    positions = np.repeat(np.arange(len(m_array)), m_array["count"])
    return m_array.iloc[positions].reset_index(drop=True)


def _seasons(study: Tables) -> pd.DataFrame:
    """Return the study's own table `seasons`, or else one of every season in its m-array."""
    if "seasons" in study:
        return study.seasons
    m_array = study["m_array"]
    resighted = m_array["next_seen"].dropna().to_numpy(int)
    return pd.DataFrame({"season": np.union1d(m_array["last_seen"], resighted)})


def _check_covariates(m_array: pd.DataFrame) -> None:
    """Raise an error if a further column of the m-array cannot describe an animal."""
    covariates = m_array.columns.drop(_M_ARRAY_FIELDS)
    reserved = schema.fields("animals").keys() - _ALLOWED_ANIMAL_FIELDS
    if clashing := [name for name in covariates if name in reserved]:
        raise InputError(
            f"m_array cannot have a column {listing(clashing)}. Rename it, or give age in its "
            "place."
        )
    if "age" not in covariates:
        return
    age = m_array["age"]
    if not pd.api.types.is_numeric_dtype(age) or (age.dropna() % 1 != 0).any():
        raise InputError(
            "m_array's age must be whole years at release, such as 0 for young and 1 for all older."
        )


def _check_counts(m_array: pd.DataFrame, n_seasons: int) -> None:
    """Raise an error if the m-array leaves out some releases, or has too few or too many."""
    covariates = m_array.columns.drop(_M_ARRAY_FIELDS)
    by_release = m_array.groupby(["last_seen", *covariates], dropna=False, observed=True)
    lacks_never = by_release["next_seen"].agg(lambda next_seen: next_seen.notna().all())
    if lacks_never.any():
        seasons = lacks_never.index[lacks_never].get_level_values(0).unique()
        raise InputError(
            "m_array does not say how many were never seen again, of those last seen in "
            f"{listing(seasons)}. Add a row with an empty next_seen for each kind of release, "
            "with a count of 0 if there were none."
        )
    n_releases = m_array["count"].sum()
    if not 0 < n_releases * n_seasons <= MAX_ANIMAL_SEASONS:
        raise InputError(
            f"m_array counts {n_releases:,} releases, too few or too many. Check its counts."
        )
