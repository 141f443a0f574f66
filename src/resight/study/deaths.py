"""The table `deaths`: when a death could be reported, and which rows contradict the rest of the
study.
"""

import numpy as np
import pandas as pd

from resight.study import vocabulary as words
from resight.study.consistency import beside, column
from resight.study.faults import Faults

type _Frames = dict[str, pd.DataFrame]


def latest(deaths: pd.DataFrame) -> pd.Series:
    """The last season that may open the interval of each death."""
    return column(deaths, "latest_season").fillna(column(deaths, "season"))


def sought(tables: _Frames) -> pd.Series:
    """By season, from the first marking to the last survey: whether a death in the interval it
    opens could be reported.

    Unless `deaths_sought` says otherwise, it could between seasons; and before or after them all,
    if one was.
    """
    # it may still have faults
    seasons = tables["seasons"].drop_duplicates("season").astype({"season": int})
    listed = column(seasons.set_index("season"), "deaths_sought").sort_index()
    first, last, died = listed.index[0], listed.index[-1], tables["deaths"]["season"]
    usual = pd.Series(1.0, listed.index).mask(listed.index == last, float((died >= last).any()))
    every = np.arange(min([first, *tables["animals"]["first_season"].dropna()]), last + 1)
    return (
        listed.fillna(usual).reindex(every, method="ffill", fill_value=float((died < first).any()))
        == 1
    )


def seasons_as_sought(tables: _Frames) -> pd.DataFrame:
    """The table `seasons` for a study with other deaths, in which they are sought just as they were
    in this one.
    """
    seasons, when = tables["seasons"], sought(tables)
    return (
        seasons.assign(deaths_sought=when[seasons["season"]].to_numpy(int))
        if when.iloc[-1]
        else seasons
    )


def check(tables: _Frames, faults: Faults) -> None:
    """Set each death against its animal's marking, sightings and follow-up, and against the
    seasons.
    """
    last_seen = (
        tables["sightings"].groupby("animal")["season"].max().rename("last_seen").reset_index()
    )
    rows = beside(tables["deaths"], tables["animals"], "animal", ["first_season", "last_season"])
    rows = beside(rows, last_seen, "animal", ["last_seen"])
    _check_against_life(rows, faults)
    if len(tables["seasons"]):
        _check_against_seasons(rows, sought(tables), faults)
    if "cause" in rows:
        _check_causes(rows.dropna(subset="cause").drop_duplicates("cause"), faults)
    if "unsearched" in tables:
        _check_against_gaps(rows, tables["unsearched"], faults)


def _death(row: pd.Series) -> str:
    return f"animal {row['animal']} died in the interval after {row['season']}"


def _check_against_life(rows: pd.DataFrame, faults: Faults) -> None:
    season, timing = column(rows, "season"), "A death's season is the one that opens its interval."
    faults.flag(
        "Death before marking",
        rows,
        season < column(rows, "first_season"),
        lambda row: f"{_death(row)}, but was marked in {row['first_season']}",
        f"Correct the season, or the animal's first_season. {timing}",
    )
    faults.flag(
        "Sighting after death",
        rows,
        (season < column(rows, "last_seen")) & (season >= column(rows, "first_season")),
        lambda row: f"{_death(row)}, but is seen alive in {row['last_seen']}",
        f"Correct the death or the sighting: a tag may have been misread. {timing}",
    )
    faults.flag(
        "Death after follow-up ended",
        rows,
        latest(rows) >= column(rows, "last_season"),
        lambda row: f"{_death(row)}, but is followed only to {row['last_season']}",
        "Empty last_season if it only records the death. Remove the death if the animal had left "
        "the study.",
    )
    faults.flag(
        "Seasons of death out of order",
        rows,
        latest(rows) < season,
        lambda row: f"{_death(row)}, but its latest_season is {row['latest_season']}",
        "Correct latest_season, or leave it empty.",
    )


def _check_against_seasons(rows: pd.DataFrame, when: pd.Series, faults: Faults) -> None:
    last = when.index[-1]
    late = latest(rows) > last
    faults.flag(
        "Death after the study",
        rows,
        late,
        lambda row: f"{_death(row)}, but the last season is {last}",
        "Correct the season. If deaths were still reported then, add those years to seasons, with "
        "field_days 0.",
    )
    opening = when.index[when].to_numpy()
    none_sought = np.searchsorted(opening, latest(rows), "right") == np.searchsorted(
        opening, column(rows, "season")
    )
    faults.flag(
        "Death where none was sought",
        rows,
        none_sought & ~late & (column(rows, "season") >= column(rows, "first_season")),
        lambda row: f"{_death(row)}, for which deaths_sought is 0",
        "Correct the season or deaths_sought, or remove the death.",
    )


def _check_causes(firsts: pd.DataFrame, faults: Faults) -> None:
    """Two spellings would split a cause, and leave half of it in a projection without it."""
    faults.flag(
        "Cause spelt in two ways",
        firsts,
        firsts["cause"].astype(object).map(words.key).duplicated(),
        lambda row: f"'{row['cause']}' is also written another way",
        "Spell each cause one way. For rows of sightings, codes.cause translates them.",
    )


def _check_against_gaps(rows: pd.DataFrame, unsearched: pd.DataFrame, faults: Faults) -> None:
    key = ["animal", "season"]
    gaps = pd.MultiIndex.from_frame(
        unsearched.loc[column(unsearched, "left_out") == 1, key].astype(object)
    )
    faults.flag(
        "Death in an interval left out",
        rows,
        pd.MultiIndex.from_frame(rows[key].astype(object)).isin(gaps),
        lambda row: f"{_death(row)}, which unsearched leaves out",
        "Correct the season, or remove the row from unsearched.",
    )
