"""Checks for faults that show only when cells, rows or tables are read together.

The checks of visits and of deaths are in their own modules. A comparison with a missing value is
false, so a check passes wherever an optional column is absent or empty.
"""

import numpy as np
import pandas as pd

from resight.study.fault_kinds import FaultKind
from resight.study.faults import Faults, source
from resight.study.lookups import ANIMAL_SEASON, Frames, is_in, join_columns

MAX_SEASONS = 2000
MAX_ANIMAL_SEASONS = 30_000_000
_MAX_GAP = 100  # seasons without a record; a longer gap is taken for a mistyped year
_MAX_AGE_AT_MARKING = 200
# The tables and columns whose seasons decide how long a study is.
_SEASON_COLUMNS = (
    ("animals", "first_season"),
    ("seasons", "season"),
    ("counts", "season"),
    ("m_array", "last_seen"),
    ("m_array", "next_seen"),
)


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return an optional numeric column as floats, with NaN where it is empty or absent."""
    if name in table:
        return table[name].astype(float)
    return pd.Series(np.nan, table.index)


def check(tables: Frames, faults: Faults) -> None:
    """Run every check for which the study has the tables, which must be in their schemas' types."""
    animals = tables.get("animals")
    sightings = tables.get("sightings")
    seasons = tables.get("seasons")

    _check_span(tables, faults)
    if animals is not None:
        _check_animals(animals, faults)
        for kind in ("sightings", "covariates", "unsearched", "deaths"):
            if kind in tables:
                _check_animals_are_known(tables[kind], animals, faults)
    if seasons is not None:
        _check_seasons(seasons, faults)
    if sightings is not None:
        _check_observations(sightings, faults)
        _check_tag_columns(sightings, faults)
    if animals is not None and sightings is not None:
        with_follow_up = join_columns(sightings, animals, "animal", ["first_season", "last_season"])
        _check_follow_up(with_follow_up, faults)
        if seasons is not None:
            _check_effort(with_follow_up, seasons, faults)
        _check_entries(animals, with_follow_up, faults)
    if sightings is not None and "unsearched" in tables:
        _check_unsearched(tables["unsearched"], sightings, faults)
    if "m_array" in tables:
        _check_m_array(tables["m_array"], faults)


def _check_span(tables: Frames, faults: Faults) -> None:
    """Report seasons that are far from the rest, and a study that is too large.

    A mistyped year would stretch the study over centuries, and its arrays beyond any memory.
    """
    season_columns = [(tables[kind], name) for kind, name in _SEASON_COLUMNS if kind in tables]
    if not season_columns:
        return
    years = np.concatenate([table[name].dropna().to_numpy(int) for table, name in season_columns])
    if len(years) == 0:
        return

    first, last = _main_period(years)
    for table, name in season_columns:
        faults.flag(
            FaultKind.DISTANT_SEASON,
            table,
            ~table[name].between(first, last),
            detail=lambda row: f"{name} is {row[name]}, but the study runs from {first} to {last}",
            cure=f"Correct the year. A study may not have a gap of over {_MAX_GAP} seasons.",
        )

    n_seasons = last - first + 1
    n_animals = len(tables.get("animals", ()))
    if n_seasons > MAX_SEASONS or n_seasons * n_animals > MAX_ANIMAL_SEASONS:
        first_table, _ = season_columns[0]
        faults.add(
            FaultKind.STUDY_TOO_LARGE,
            source(first_table),
            detail=f"{n_animals} animals over {n_seasons} seasons",
            cure=f"Look for a mistyped year. The limits are {MAX_SEASONS} seasons, and "
            f"{MAX_ANIMAL_SEASONS:,} in all.",
        )


def _main_period(years: np.ndarray) -> tuple[int, int]:
    """Return the first and last year of the run, with no long gap, that has most distinct years.

    Between two such runs, the one that has more of the records wins.
    """
    distinct = np.unique(years)
    after_gaps = np.flatnonzero(np.diff(distinct) > _MAX_GAP) + 1
    runs = np.split(distinct, after_gaps)
    main_run = max(runs, key=lambda run: (len(run), np.isin(years, run).sum()))
    return main_run[0], main_run[-1]


def _check_animals(animals: pd.DataFrame, faults: Faults) -> None:
    """Check each animal's birth, follow-up and marks against each other."""
    if animals.empty:
        faults.add(
            FaultKind.NO_ANIMALS,
            source(animals),
            detail="the table has no rows",
            cure="Add a row for each marked animal.",
        )
    first_season = column(animals, "first_season")
    age_at_marking = first_season - column(animals, "birth_season")
    faults.flag(
        FaultKind.IMPOSSIBLE_AGE,
        animals,
        (age_at_marking < 0) | (age_at_marking > _MAX_AGE_AT_MARKING),
        detail=lambda row: (
            f"animal {row['animal']} is born in {row['birth_season']} and marked in "
            f"{row['first_season']}"
        ),
        cure="Correct birth_season or first_season. Leave birth_season empty if the age is "
        "unknown.",
    )
    faults.flag(
        FaultKind.FOLLOW_UP_REVERSED,
        animals,
        column(animals, "last_season") < first_season,
        detail=lambda row: (
            f"animal {row['animal']} has last_season {row['last_season']}, before "
            f"{row['first_season']}"
        ),
        cure="Correct last_season, or leave it empty to follow the animal to the end.",
    )
    for mark in ("brand", "chip"):
        lacks_mark = column(animals, mark) == 0
        has_date = column(animals, f"{mark}_season").notna()
        faults.flag(
            FaultKind.DATE_FOR_ABSENT_MARK,
            animals,
            lacks_mark & has_date,
            detail=lambda row: f"animal {row['animal']} has {mark} 0 but a {mark}_season",
            cure=f"Set {mark} to 1, or empty {mark}_season.",
        )


def _check_animals_are_known(table: pd.DataFrame, animals: pd.DataFrame, faults: Faults) -> None:
    faults.flag(
        FaultKind.UNKNOWN_ANIMAL,
        table,
        ~is_in(table, animals, ["animal"]),
        detail=lambda row: f"animal {row['animal']} is not in {source(animals)}",
        cure="Correct the identifier (007 is not 7), or add the animal.",
    )


def _check_seasons(seasons: pd.DataFrame, faults: Faults) -> None:
    """Check that the seasons are all described alike, and that their midpoints are in order."""
    if seasons.empty:
        faults.add(
            FaultKind.NO_SEASONS,
            source(seasons),
            detail="the table has no rows",
            cure="Add a row for each surveyed season.",
        )
    seasons = seasons.sort_values("season")
    for name in ("field_days", "midpoint"):
        is_empty = column(seasons, name).isna()
        faults.flag(
            FaultKind.SEASON_PARTLY_DESCRIBED,
            seasons,
            is_empty & ~is_empty.all(),
            detail=lambda row: f"season {row['season']} has no {name}",
            cure=f"Give {name} for every season, or for none.",
        )
    faults.flag(
        FaultKind.MIDPOINTS_OUT_OF_ORDER,
        seasons,
        column(seasons, "midpoint").diff() <= 0,
        detail=lambda row: (
            f"season {row['season']} has midpoint {row['midpoint']}, no later than the season "
            "before"
        ),
        cure="Give each midpoint in years, such as 1998.1.",
    )


def describe_sighting(row: pd.Series) -> str:
    """Return a row's animal and season in words, for the detail of a fault."""
    return f"animal {row['animal']} in {row['season']}"


def _check_observations(sightings: pd.DataFrame, faults: Faults) -> None:
    """Check that no sighting has more breeder observations than observations."""
    faults.flag(
        FaultKind.TOO_MANY_BREEDER_OBSERVATIONS,
        sightings,
        column(sightings, "breeder_observations") > column(sightings, "observations"),
        detail=lambda row: (
            f"{describe_sighting(row)} has {row['breeder_observations']} of {row['observations']}"
        ),
        cure="observations counts every observation, with the breeder observations among them.",
    )


def _check_tag_columns(sightings: pd.DataFrame, faults: Faults) -> None:
    """Check the count of tags against what was recorded for the left side and the right."""
    sides = sightings.reindex(columns=["left_tag", "right_tag"])
    has_side = sides.notna().any(axis=1)
    fewest = (sides == "present").sum(axis=1)
    most = (sides != "lost").sum(axis=1)
    tags = column(sightings, "tags")
    faults.flag(
        FaultKind.TAG_COLUMNS_DISAGREE,
        sightings,
        has_side & ((tags < fewest) | (tags > most)),
        detail=lambda row: (
            f"{describe_sighting(row)} has tags {row['tags']}, which its sides contradict"
        ),
        cure="Correct tags, left_tag or right_tag.",
    )


def _check_follow_up(sightings: pd.DataFrame, faults: Faults) -> None:
    """Check each sighting against its animal's `first_season` and `last_season`, which it has."""
    season = column(sightings, "season")
    first_season = column(sightings, "first_season")
    faults.flag(
        FaultKind.SIGHTING_BEFORE_MARKING,
        sightings,
        season < first_season,
        detail=lambda row: (
            f"{describe_sighting(row)} is seen before its first_season, {row['first_season']}"
        ),
        cure="Correct the season, or the animal's first_season.",
    )
    faults.flag(
        FaultKind.SIGHTING_AFTER_FOLLOW_UP,
        sightings,
        season > column(sightings, "last_season"),
        detail=lambda row: (
            f"{describe_sighting(row)} is seen after its last_season, {row['last_season']}"
        ),
        cure="Correct last_season, or remove the sighting.",
    )
    no_days = column(sightings, "days_seen") == 0
    no_observations = column(sightings, "observations") == 0
    no_birth = column(sightings, "birth") != 1
    faults.flag(
        FaultKind.ROW_FOR_UNSEEN_ANIMAL,
        sightings,
        (season > first_season) & (no_days | (no_observations & no_birth)),
        detail=lambda row: f"{describe_sighting(row)} has a count of 0",
        cure="Remove the row: sightings lists only the animals that were seen.",
    )


def _check_effort(sightings: pd.DataFrame, seasons: pd.DataFrame, faults: Faults) -> None:
    """Check sightings, which have their animal's `first_season`, against their season's field work.

    Only a resighting needs a survey, because an animal may be marked outside any.
    """
    sightings = join_columns(sightings, seasons, "season", ["field_days"])
    is_resighting = column(sightings, "season") > column(sightings, "first_season")
    days_seen = column(sightings, "days_seen")
    field_days = column(sightings, "field_days")
    unsurveyed = ~sightings["season"].isin(seasons["season"]) | (field_days == 0)
    faults.flag(
        FaultKind.SIGHTING_IN_UNSURVEYED_SEASON,
        sightings,
        is_resighting & unsurveyed,
        detail=lambda row: f"{describe_sighting(row)} is seen, but that season was not surveyed",
        cure="Correct the season, or add it to seasons.",
    )
    faults.flag(
        FaultKind.TOO_MANY_DAYS_SEEN,
        sightings,
        (days_seen > field_days) & (field_days > 0),
        detail=lambda row: (
            f"{describe_sighting(row)} has days_seen {row['days_seen']} of {row['field_days']} "
            "field days"
        ),
        cure="Correct days_seen, or the season's field_days.",
    )
    if days_seen.notna().any():
        uncounted = is_resighting & days_seen.isna() & (field_days > 0)
        faults.flag(
            FaultKind.DAYS_NOT_COUNTED,
            sightings,
            uncounted & ~faults.is_faulted(sightings),
            detail=lambda row: f"{describe_sighting(row)} has no days_seen",
            cure="Fill in days_seen, or remove the column to model each season as seen or not.",
        )


def _check_entries(animals: pd.DataFrame, sightings: pd.DataFrame, faults: Faults) -> None:
    """Check that each animal has a sighting at entry, in a study that records states or tags.

    An animal that enters at birth needs none.
    """
    states_and_tags = sightings.reindex(columns=["status", "tags", "left_tag", "right_tag"])
    if not states_and_tags.notna().any(axis=None):
        return
    at_entry = column(sightings, "season") <= column(sightings, "first_season")
    has_entry_row = is_in(animals, sightings[at_entry.to_numpy()], ["animal"])
    is_newborn = column(animals, "birth_season") == column(animals, "first_season")
    faults.flag(
        FaultKind.NO_ROW_AT_ENTRY,
        animals,
        ~is_newborn & ~has_entry_row & ~faults.is_faulted(animals),
        detail=lambda row: (
            f"animal {row['animal']} has no sighting in its first_season, {row['first_season']}"
        ),
        cure="Add that row to sightings, to give its state at entry. Leave empty what was not "
        "recorded.",
    )


def _check_unsearched(unsearched: pd.DataFrame, sightings: pd.DataFrame, faults: Faults) -> None:
    """Check that no animal is seen in a season in which it was not looked for."""
    faults.flag(
        FaultKind.SEEN_THOUGH_UNSEARCHED,
        unsearched,
        is_in(unsearched, sightings, ANIMAL_SEASON),
        detail=lambda row: f"animal {row['animal']} has a sighting in {row['season']}",
        cure="Remove the row from unsearched, or the sighting.",
    )


def _check_m_array(m_array: pd.DataFrame, faults: Faults) -> None:
    """Check that each resighting in an m-array comes after its release."""
    faults.flag(
        FaultKind.RESIGHTING_BEFORE_RELEASE,
        m_array,
        m_array["next_seen"] <= m_array["last_seen"],
        detail=lambda row: f"last seen in {row['last_seen']} but next seen in {row['next_seen']}",
        cure="next_seen must come after last_seen. Correct the cell, or swap the columns.",
    )


def check_tags(sightings: pd.DataFrame, faults: Faults) -> None:
    """Report each sighting on which an animal bears a tag that it had lost.

    A model that ignores tags can live with such sightings, so `check` lets a study hold them.
    """
    sightings = sightings.sort_values(ANIMAL_SEASON)
    rows = sightings.reset_index(drop=True)
    released = column(rows, "tags_released")
    grew = _has_gained_tags(column(rows, "tags"), released, rows["animal"])
    for side in ("left_tag", "right_tag"):
        if side in rows:
            present = rows[side].map({"present": 1.0, "lost": 0.0})
            grew = grew | _has_gained_tags(present, released.clip(upper=1), rows["animal"])
    faults.flag(
        FaultKind.TAG_GROWS_BACK,
        sightings,
        grew,
        detail=lambda row: f"{describe_sighting(row)} bears a tag that it had lost",
        cure="Correct the tags, or record the retagging in tags_released.",
    )


def _has_gained_tags(seen: pd.Series, released: pd.Series, animal: pd.Series) -> np.ndarray:
    """Return the rows in which an animal is `seen` with more tags than it last left with.

    Each animal's rows must be in order of season.
    """
    on_leaving = released.fillna(seen).groupby(animal).ffill()
    on_last_leaving = on_leaving.groupby(animal).shift()
    return (seen > on_last_leaving).to_numpy()
