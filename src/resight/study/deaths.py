"""The table `deaths`: when a death could be reported, and checks against the rest of the study.

A death falls in an interval between seasons, and its `season` is the one that opens that interval.
Deaths are *sought* in an interval if one that happened then could have been reported.
"""

import numpy as np
import pandas as pd

from resight.study import vocabulary
from resight.study.consistency import column
from resight.study.fault_kinds import FaultKind
from resight.study.faults import Faults
from resight.study.lookups import ANIMAL_SEASON, Frames, is_in, join_columns

_TIMING = "A death's season is the one that opens its interval."


def latest(deaths: pd.DataFrame) -> pd.Series:
    """Return the last season that may open the interval of each death."""
    return column(deaths, "latest_season").fillna(column(deaths, "season"))


def sought(tables: Frames) -> pd.Series:
    """Return, by season, whether deaths were sought in the interval that the season opens.

    The index runs over every year from the first marking to the last survey. Unless the column
    `deaths_sought` says otherwise, deaths were sought between the listed seasons. They were sought
    before the first, or after the last, if any was reported then.
    """
    # The checks call this, so the table may still have a repeated season.
    seasons = tables["seasons"].drop_duplicates("season").astype({"season": int})
    stated = column(seasons.set_index("season"), "deaths_sought").sort_index()
    first_listed = stated.index[0]
    last_listed = stated.index[-1]

    death_seasons = tables["deaths"]["season"]
    sought_before = float((death_seasons < first_listed).any())
    sought_after = float((death_seasons >= last_listed).any())
    default = pd.Series(1.0, stated.index).mask(stated.index == last_listed, sought_after)

    first_year = min([first_listed, *tables["animals"]["first_season"].dropna()])
    years = np.arange(first_year, last_listed + 1)
    by_year = stated.fillna(default).reindex(years, method="ffill", fill_value=sought_before)
    return by_year == 1


def seasons_as_sought(tables: Frames) -> pd.DataFrame:
    """Return the table `seasons`, such that deaths stay sought as they are if `deaths` changes.

    By default, only a reported death shows that deaths were sought after the last season. A subset
    or a simulation of the study may have no such death, so `deaths_sought` is then written out.
    """
    seasons = tables["seasons"]
    is_sought = sought(tables)
    if not is_sought.iloc[-1]:
        return seasons
    return seasons.assign(deaths_sought=is_sought[seasons["season"]].to_numpy(int))


def check(tables: Frames, faults: Faults) -> None:
    """Check each death against its animal's marking, sightings and follow-up, and the seasons."""
    last_seen = tables["sightings"].groupby("animal")["season"].max().reset_index(name="last_seen")
    deaths = tables["deaths"]
    deaths = join_columns(deaths, tables["animals"], "animal", ["first_season", "last_season"])
    deaths = join_columns(deaths, last_seen, "animal", ["last_seen"])

    _check_against_life(deaths, faults)
    if len(tables["seasons"]):
        _check_against_seasons(deaths, sought(tables), faults)
    if "cause" in deaths:
        _check_causes(deaths, faults)
    if "unsearched" in tables:
        _check_against_intervals_left_out(deaths, tables["unsearched"], faults)


def _describe_death(row: pd.Series) -> str:
    return f"animal {row['animal']} died in the interval after {row['season']}"


def _check_against_life(deaths: pd.DataFrame, faults: Faults) -> None:
    """Check deaths, which have their animal's `first_season`, `last_season` and `last_seen`."""
    season = column(deaths, "season")
    first_season = column(deaths, "first_season")
    faults.flag(
        FaultKind.DEATH_BEFORE_MARKING,
        deaths,
        season < first_season,
        detail=lambda row: f"{_describe_death(row)}, but was marked in {row['first_season']}",
        cure=f"Correct the season, or the animal's first_season. {_TIMING}",
    )
    faults.flag(
        FaultKind.SIGHTING_AFTER_DEATH,
        deaths,
        (season < column(deaths, "last_seen")) & (season >= first_season),
        detail=lambda row: f"{_describe_death(row)}, but is seen alive in {row['last_seen']}",
        cure=f"Correct the death or the sighting: a tag may have been misread. {_TIMING}",
    )
    faults.flag(
        FaultKind.DEATH_AFTER_FOLLOW_UP,
        deaths,
        latest(deaths) >= column(deaths, "last_season"),
        detail=lambda row: f"{_describe_death(row)}, but is followed only to {row['last_season']}",
        cure="Empty last_season if it only records the death. Remove the death if the animal had "
        "left the study.",
    )
    faults.flag(
        FaultKind.DEATH_SEASONS_OUT_OF_ORDER,
        deaths,
        latest(deaths) < season,
        detail=lambda row: (
            f"{_describe_death(row)}, but its latest_season is {row['latest_season']}"
        ),
        cure="Correct latest_season, or leave it empty.",
    )


def _check_against_seasons(deaths: pd.DataFrame, is_sought: pd.Series, faults: Faults) -> None:
    """Check that each death may have fallen in an interval in which deaths were sought."""
    last_season = is_sought.index[-1]
    after_study = latest(deaths) > last_season
    faults.flag(
        FaultKind.DEATH_AFTER_STUDY,
        deaths,
        after_study,
        detail=lambda row: f"{_describe_death(row)}, but the last season is {last_season}",
        cure="Correct the season. If deaths were still reported then, add those years to seasons, "
        "with field_days 0.",
    )

    season = column(deaths, "season")
    sought_seasons = is_sought.index[is_sought].to_numpy()
    n_sought_before = np.searchsorted(sought_seasons, season)
    n_sought_until_latest = np.searchsorted(sought_seasons, latest(deaths), side="right")
    never_sought = n_sought_until_latest == n_sought_before
    after_marking = season >= column(deaths, "first_season")
    faults.flag(
        FaultKind.DEATH_NOT_SOUGHT,
        deaths,
        never_sought & ~after_study & after_marking,
        detail=lambda row: f"{_describe_death(row)}, for which deaths_sought is 0",
        cure="Correct the season or deaths_sought, or remove the death.",
    )


def _check_causes(deaths: pd.DataFrame, faults: Faults) -> None:
    """Check that each cause of death has one spelling.

    Two spellings would split a cause, and a projection that removes it would keep half of it.
    """
    spellings = deaths.dropna(subset="cause").drop_duplicates("cause")
    faults.flag(
        FaultKind.CAUSE_SPELT_IN_TWO_WAYS,
        spellings,
        spellings["cause"].astype(object).map(vocabulary.word_key).duplicated(),
        detail=lambda row: f"'{row['cause']}' is also written another way",
        cure="Spell each cause one way. For rows of sightings, codes.cause translates them.",
    )


def _check_against_intervals_left_out(
    deaths: pd.DataFrame, unsearched: pd.DataFrame, faults: Faults
) -> None:
    left_out = unsearched[column(unsearched, "left_out") == 1]
    faults.flag(
        FaultKind.DEATH_IN_INTERVAL_LEFT_OUT,
        deaths,
        is_in(deaths, left_out, ANIMAL_SEASON),
        detail=lambda row: f"{_describe_death(row)}, which unsearched leaves out",
        cure="Correct the season, or remove the row from unsearched.",
    )
