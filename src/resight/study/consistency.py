"""Faults that show only when cells, rows or tables are read together."""

import numpy as np
import pandas as pd

from resight.study.faults import Faults, source

MOST_SEASONS = 2000
MOST_ANIMAL_SEASONS = 30_000_000
LONGEST_GAP = 100  # seasons without a record; a longer gap is taken for a mistyped year
_SEASON_COLUMNS = (  # by table, the columns that decide how long a study is
    ("animals", "first_season"),
    ("seasons", "season"),
    ("counts", "season"),
    ("m_array", "last_seen"),
    ("m_array", "next_seen"),
)


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """An optional numeric column, as floats with NaN where it is empty or absent."""
    return table[name].astype(float) if name in table else pd.Series(np.nan, table.index)


def beside(table: pd.DataFrame, other: pd.DataFrame, key: str, names: list[str]) -> pd.DataFrame:
    """`table` with some columns of `other`, looked up by `key`."""
    lookup = (
        other.drop_duplicates(key)
        .set_index(key)
        .reindex(columns=names)
        .astype("Int64")
        .reindex(table[key])
    )
    return table.assign(**{name: lookup[name].array for name in names})


def check(tables: dict[str, pd.DataFrame], faults: Faults) -> None:
    """Run every check for which the study has the tables.

    Each must already be in its schema's types.
    """
    animals, sightings, seasons = (
        tables.get("animals"),
        tables.get("sightings"),
        tables.get("seasons"),
    )
    _check_span(tables, faults)
    if animals is not None:
        _check_animals(animals, faults)
        for name in ("sightings", "covariates", "unsearched", "deaths"):
            if name in tables:
                _check_known_animals(tables[name], animals, faults)
    if seasons is not None:
        _check_seasons(seasons, faults)
    if sightings is not None:
        _check_observations(sightings, faults)
    if animals is not None and sightings is not None:
        rows = beside(sightings, animals, "animal", ["first_season", "last_season"])
        _check_follow_up(rows, faults)
        if seasons is not None:
            _check_effort(rows, seasons, faults)
        _check_entries(animals, rows, faults)
    if sightings is not None and "unsearched" in tables:
        _check_unsearched(tables["unsearched"], sightings, faults)
    if "m_array" in tables:
        _check_m_array(tables["m_array"], faults)


def _check_known_animals(table: pd.DataFrame, animals: pd.DataFrame, faults: Faults) -> None:
    faults.flag(
        "Unknown animal",
        table,
        ~table["animal"].astype(object).isin(animals["animal"].astype(object)),
        lambda row: f"animal {row['animal']} is not in {source(animals)}",
        "Correct the identifier (007 is not 7), or add the animal.",
    )


def _check_unsearched(unsearched: pd.DataFrame, sightings: pd.DataFrame, faults: Faults) -> None:
    key = ["animal", "season"]
    listed = pd.MultiIndex.from_frame(unsearched[key].astype(object))
    seen = pd.MultiIndex.from_frame(sightings[key].astype(object))
    faults.flag(
        "Seen though not looked for",
        unsearched,
        listed.isin(seen),
        lambda row: f"animal {row['animal']} has a sighting in {row['season']}",
        "Remove the row from unsearched, or the sighting.",
    )


def _check_m_array(cells: pd.DataFrame, faults: Faults) -> None:
    faults.flag(
        "Resighting before release",
        cells,
        cells["next_seen"] <= cells["last_seen"],
        lambda row: f"last seen in {row['last_seen']} but next seen in {row['next_seen']}",
        "next_seen must come after last_seen. Correct the cell, or swap the columns.",
    )


def _check_span(tables: dict[str, pd.DataFrame], faults: Faults) -> None:
    """A mistyped year would stretch the study over centuries, and its arrays beyond any memory."""
    used = [(tables[kind], name) for kind, name in _SEASON_COLUMNS if kind in tables]
    if not used:
        return
    years = np.concatenate([table[name].dropna().to_numpy(int) for table, name in used])
    if not len(years):
        return
    levels = np.unique(years)
    runs = np.split(levels, np.flatnonzero(np.diff(levels) > LONGEST_GAP) + 1)
    main = max(runs, key=lambda run: (len(run), np.isin(years, run).sum()))
    first, last = main[0], main[-1]
    for table, name in used:
        faults.flag(
            "Season far from the others",
            table,
            ~table[name].between(first, last),
            lambda row: f"{name} is {row[name]}, but the study runs from {first} to {last}",
            f"Correct the year. A study may not have a gap of over {LONGEST_GAP} seasons.",
        )
    span, count = last - first + 1, len(tables.get("animals", ()))
    if span > MOST_SEASONS or span * count > MOST_ANIMAL_SEASONS:
        blamed, _ = used[0]
        cure = (
            f"Look for a mistyped year. The limits are {MOST_SEASONS} seasons, and "
            f"{MOST_ANIMAL_SEASONS:,} in all."
        )
        faults.add("Study too large", source(blamed), f"{count} animals over {span} seasons", cure)


def _check_animals(animals: pd.DataFrame, faults: Faults) -> None:
    first, birth = column(animals, "first_season"), column(animals, "birth_season")
    if animals.empty:
        faults.add(
            "No animals",
            source(animals),
            "the table has no rows",
            "Add a row for each marked animal.",
        )
    faults.flag(
        "Impossible age",
        animals,
        (birth > first) | (first - birth > 2 * LONGEST_GAP),
        lambda row: (
            f"animal {row['animal']} is born in {row['birth_season']} and marked in "
            f"{row['first_season']}"
        ),
        "Correct birth_season or first_season. Leave birth_season empty if the age is unknown.",
    )
    faults.flag(
        "Follow-up ends before it begins",
        animals,
        column(animals, "last_season") < first,
        lambda row: (
            f"animal {row['animal']} has last_season {row['last_season']}, before "
            f"{row['first_season']}"
        ),
        "Correct last_season, or leave it empty to follow the animal to the end.",
    )
    for mark in ("brand", "chip"):
        faults.flag(
            "Date for a mark not borne",
            animals,
            (column(animals, mark) == 0) & column(animals, f"{mark}_season").notna(),
            lambda row: f"animal {row['animal']} has {mark} 0 but a {mark}_season",
            f"Set {mark} to 1, or empty {mark}_season.",
        )


def _check_seasons(seasons: pd.DataFrame, faults: Faults) -> None:
    ordered = seasons.sort_values("season")
    if seasons.empty:
        faults.add(
            "No seasons",
            source(seasons),
            "the table has no rows",
            "Add a row for each surveyed season.",
        )
    for name in ("field_days", "midpoint"):
        empty = column(ordered, name).isna()
        faults.flag(
            "Season partly described",
            ordered,
            empty & ~empty.all(),
            lambda row: f"season {row['season']} has no {name}",
            f"Give {name} for every season, or for none.",
        )
    faults.flag(
        "Midpoints out of order",
        ordered,
        column(ordered, "midpoint").diff() <= 0,
        lambda row: (
            f"season {row['season']} has midpoint {row['midpoint']}, no later than the season "
            "before"
        ),
        "Give each midpoint in years, such as 1998.1.",
    )


def _check_observations(sightings: pd.DataFrame, faults: Faults) -> None:
    faults.flag(
        "More breeder observations than observations",
        sightings,
        column(sightings, "breeder_observations") > column(sightings, "observations"),
        lambda row: f"{_sighting(row)} has {row['breeder_observations']} of {row['observations']}",
        "observations counts every observation, with the breeder observations among them.",
    )
    sides = sightings.reindex(columns=["left_tag", "right_tag"])
    tags = column(sightings, "tags")
    fewest, most = (sides == "present").sum(axis=1), (sides != "lost").sum(axis=1)
    faults.flag(
        "Tag columns disagree",
        sightings,
        sides.notna().any(axis=1) & ((tags < fewest) | (tags > most)),
        lambda row: f"{_sighting(row)} has tags {row['tags']}, which its sides contradict",
        "Correct tags, left_tag or right_tag.",
    )


def _sighting(row: pd.Series) -> str:
    return f"animal {row['animal']} in {row['season']}"


def _check_follow_up(rows: pd.DataFrame, faults: Faults) -> None:
    """`rows` are the sightings, each with its animal's `first_season` and `last_season`."""
    season, first = column(rows, "season"), column(rows, "first_season")
    faults.flag(
        "Sighting before marking",
        rows,
        season < first,
        lambda row: f"{_sighting(row)} is seen before its first_season, {row['first_season']}",
        "Correct the season, or the animal's first_season.",
    )
    faults.flag(
        "Sighting after follow-up ended",
        rows,
        season > column(rows, "last_season"),
        lambda row: f"{_sighting(row)} is seen after its last_season, {row['last_season']}",
        "Correct last_season, or remove the sighting.",
    )
    nothing_observed = (column(rows, "observations") == 0) & (column(rows, "birth") != 1)
    faults.flag(
        "Row for an animal not seen",
        rows,
        (season > first) & ((column(rows, "days_seen") == 0) | nothing_observed),
        lambda row: f"{_sighting(row)} has a count of 0",
        "Remove the row: sightings lists only the animals that were seen.",
    )


def _check_effort(rows: pd.DataFrame, seasons: pd.DataFrame, faults: Faults) -> None:
    """Sightings against the field work of their seasons.

    An animal may be marked outside any survey.
    """
    rows = beside(rows, seasons, "season", ["field_days"])
    resighted = column(rows, "season") > column(rows, "first_season")
    days, effort = column(rows, "days_seen"), column(rows, "field_days")
    faults.flag(
        "Sighting in a season not surveyed",
        rows,
        resighted & (~rows["season"].isin(seasons["season"]) | (effort == 0)),
        lambda row: f"{_sighting(row)} is seen, but that season was not surveyed",
        "Correct the season, or add it to seasons.",
    )
    faults.flag(
        "More days seen than field days",
        rows,
        (days > effort) & (effort > 0),
        lambda row: (
            f"{_sighting(row)} has days_seen {row['days_seen']} of {row['field_days']} field days"
        ),
        "Correct days_seen, or the season's field_days.",
    )
    if days.notna().any():
        faults.flag(
            "Days not counted",
            rows,
            resighted & days.isna() & (effort > 0) & ~rows.index.isin(faults.rows_of(rows)),
            lambda row: f"{_sighting(row)} has no days_seen",
            "Fill in days_seen, or remove the column to model each season as seen or not.",
        )


def _check_entries(animals: pd.DataFrame, rows: pd.DataFrame, faults: Faults) -> None:
    """Where states or tags are recorded, each animal needs them at entry, unless it enters at
    birth.
    """
    if not rows.reindex(columns=["status", "tags", "left_tag", "right_tag"]).notna().any(axis=None):
        return
    at_entry = (column(rows, "season") <= column(rows, "first_season")).to_numpy()
    has_row = animals["animal"].astype(object).isin(rows.loc[at_entry, "animal"].astype(object))
    newborn = column(animals, "birth_season") == column(animals, "first_season")
    faults.flag(
        "No row at entry",
        animals,
        ~has_row & ~newborn & ~animals.index.isin(faults.rows_of(animals)),
        lambda row: (
            f"animal {row['animal']} has no sighting in its first_season, {row['first_season']}"
        ),
        "Add that row to sightings, to give its state at entry. Leave empty what was not recorded.",
    )


def check_tags(sightings: pd.DataFrame, faults: Faults) -> None:
    """Tags that grow back.

    A model that ignores tags can live with them, so a `Study` may hold them.
    """
    ordered = sightings.sort_values(["animal", "season"])
    rows = ordered.reset_index(drop=True)
    released, animal = column(rows, "tags_released"), rows["animal"]
    grew = _more_than_before(column(rows, "tags"), released, animal)
    for side in ("left_tag", "right_tag"):
        if side in rows:
            present = rows[side].map({"present": 1.0, "lost": 0.0})
            grew = grew | _more_than_before(present, released.clip(upper=1), animal)
    faults.flag(
        "Tag grows back",
        ordered,
        grew,
        lambda row: f"{_sighting(row)} bears a tag that it had lost",
        "Correct the tags, or record the retagging in tags_released.",
    )


def _more_than_before(seen: pd.Series, released: pd.Series, animal: pd.Series) -> np.ndarray:
    """Where an animal is `seen` with more tags than it last left with.

    Each animal's rows are in order of season.
    """
    left_with = released.fillna(seen).groupby(animal).ffill()
    return (seen > left_with.groupby(animal).shift()).to_numpy()
