"""Faults that show only when cells, rows or tables are read together."""

import numpy as np
import pandas as pd

from resight.data.faults import Faults, source

MOST_SEASONS = 2000
MOST_ANIMAL_SEASONS = 30_000_000
LONGEST_GAP = 100  # seasons without a record; a longer gap is taken for a mistyped year


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """An optional numeric column, as floats with NaN where it is empty or absent."""
    return table[name].astype(float) if name in table else pd.Series(np.nan, table.index)


def _beside(table: pd.DataFrame, other: pd.DataFrame, key: str, names: list[str]) -> pd.DataFrame:
    """`table` with some columns of `other`, looked up by `key`."""
    lookup = other.drop_duplicates(key).set_index(key).reindex(columns=names).astype("Int64").reindex(table[key])
    return table.assign(**{name: lookup[name].array for name in names})


def check(tables: dict[str, pd.DataFrame], faults: Faults) -> None:
    animals, sightings, seasons = (tables.get(name) for name in ("animals", "sightings", "seasons"))
    _check_span(tables, faults)
    if animals is not None:
        _check_animals(animals, faults)
        for table in (tables[name] for name in ("sightings", "covariates", "unsearched") if name in tables):
            faults.flag(
                "Unknown animal",
                table,
                ~table["animal"].astype(object).isin(animals["animal"].astype(object)),
                lambda row: f"animal {row['animal']} is not in {source(animals)}",
                "Correct the identifier (007 is not 7), or add the animal.",
            )
    if seasons is not None:
        _check_seasons(seasons, faults)
    if sightings is not None:
        _check_observations(sightings, faults)
    if animals is not None and sightings is not None:
        _check_sightings(animals, sightings, seasons, faults)
    if sightings is not None and "unsearched" in tables:
        key = ["animal", "season"]
        listed, seen = (pd.MultiIndex.from_frame(t[key].astype(object)) for t in (tables["unsearched"], sightings))
        faults.flag(
            "Seen though not looked for",
            tables["unsearched"],
            listed.isin(seen),
            lambda row: f"animal {row['animal']} has a sighting in {row['season']}",
            "Remove the row from unsearched, or the sighting.",
        )
    if "m_array" in tables:
        cells = tables["m_array"]
        faults.flag(
            "Resighting before release",
            cells,
            cells["next_seen"] <= cells["last_seen"],
            lambda row: f"last seen in {row['last_seen']} but next seen in {row['next_seen']}",
            "next_seen must come after last_seen. Correct the cell, or swap the columns.",
        )


def _check_span(tables: dict[str, pd.DataFrame], faults: Faults) -> None:
    places = [("animals", "first_season"), ("seasons", "season"), ("counts", "season")]
    places += [("m_array", "last_seen"), ("m_array", "next_seen")]
    used = [(tables[kind], name) for kind, name in places if kind in tables]
    years = np.concatenate([table[name].dropna().to_numpy(int) for table, name in used] or [np.zeros(0, int)])
    if not len(years):
        return
    levels = np.unique(years)
    runs = np.split(levels, np.flatnonzero(np.diff(levels) > LONGEST_GAP) + 1)
    main = max(runs, key=lambda run: (len(run), np.isin(years, run).sum()))
    for table, name in used:
        faults.flag(
            "Season far from the others",
            table,
            ~table[name].between(main[0], main[-1]),
            lambda row: f"{name} is {row[name]}, but the study runs from {main[0]} to {main[-1]}",
            f"Correct the year. A study may not have a gap of over {LONGEST_GAP} seasons.",
        )
    span, count = main[-1] - main[0] + 1, len(tables.get("animals", ()))
    if span > MOST_SEASONS or span * count > MOST_ANIMAL_SEASONS:
        cure = f"Look for a mistyped year. The limits are {MOST_SEASONS} seasons, and {MOST_ANIMAL_SEASONS:,} in all."
        faults.add("Study too large", source(used[0][0]), f"{count} animals over {span} seasons", cure)


def _check_animals(animals: pd.DataFrame, faults: Faults) -> None:
    first, birth = column(animals, "first_season"), column(animals, "birth_season")
    if animals.empty:
        faults.add("No animals", source(animals), "the table has no rows", "Add a row for each marked animal.")
    faults.flag(
        "Impossible age",
        animals,
        (birth > first) | (first - birth > 2 * LONGEST_GAP),
        lambda row: f"animal {row['animal']} is born in {row['birth_season']} and marked in {row['first_season']}",
        "Correct birth_season or first_season. Leave birth_season empty if the age is unknown.",
    )
    faults.flag(
        "Follow-up ends before it begins",
        animals,
        column(animals, "last_season") < first,
        lambda row: f"animal {row['animal']} has last_season {row['last_season']}, before {row['first_season']}",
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
        faults.add("No seasons", source(seasons), "the table has no rows", "Add a row for each surveyed season.")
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
        lambda row: f"season {row['season']} has midpoint {row['midpoint']}, no later than the season before",
        "Give each midpoint in years, such as 1998.1.",
    )


def _check_observations(sightings: pd.DataFrame, faults: Faults) -> None:
    faults.flag(
        "More breeder observations than observations",
        sightings,
        column(sightings, "breeder_observations") > column(sightings, "observations"),
        lambda row: (
            f"animal {row['animal']} in {row['season']} has {row['breeder_observations']} of {row['observations']}"
        ),
        "observations counts every observation, with the breeder observations among them.",
    )
    sides = sightings.reindex(columns=["left_tag", "right_tag"])
    tags = column(sightings, "tags")
    faults.flag(
        "Tag columns disagree",
        sightings,
        sides.notna().any(axis=1)
        & ((tags < (sides == "present").sum(axis=1)) | (tags > (sides != "lost").sum(axis=1))),
        lambda row: f"animal {row['animal']} in {row['season']} has tags {row['tags']}, which its sides contradict",
        "Correct tags, left_tag or right_tag.",
    )


def _check_sightings(
    animals: pd.DataFrame, sightings: pd.DataFrame, seasons: pd.DataFrame | None, faults: Faults
) -> None:
    rows = _beside(sightings, animals, "animal", ["first_season", "last_season"])
    season, first = column(rows, "season"), column(rows, "first_season")

    def flag(kind: str, bad: pd.Series, detail: str, cure: str) -> None:
        faults.flag(kind, rows, bad, lambda row: ("animal {animal} in {season} " + detail).format_map(row), cure)

    flag(
        "Sighting before marking",
        season < first,
        "is seen before its first_season, {first_season}",
        "Correct the season, or the animal's first_season.",
    )
    flag(
        "Sighting after follow-up ended",
        season > column(rows, "last_season"),
        "is seen after its last_season, {last_season}",
        "Correct last_season, or remove the sighting.",
    )
    later, days, observations = season > first, column(rows, "days_seen"), column(rows, "observations")
    flag(
        "Row for an animal not seen",
        later & ((days == 0) | ((observations == 0) & (column(rows, "birth") != 1))),
        "has a count of 0",
        "Remove the row: sightings lists only the animals that were seen.",
    )
    if seasons is not None:
        rows = _beside(rows, seasons, "season", ["field_days"])
        effort = column(rows, "field_days")
        flag(
            "Sighting in a season not surveyed",
            later & (~rows["season"].isin(seasons["season"]) | (effort == 0)),
            "is seen, but that season was not surveyed",
            "Correct the season, or add it to seasons.",
        )
        flag(
            "More days seen than field days",
            (days > effort) & (effort > 0),
            "has days_seen {days_seen} of {field_days} field days",
            "Correct days_seen, or the season's field_days.",
        )
        flag(
            "Days not counted",
            later & days.isna() & (effort > 0) & days.notna().any() & ~rows.index.isin(faults.rows_of(rows)),
            "has no days_seen",
            "Fill in days_seen, or remove the column to model each season as seen or not.",
        )
    if sightings.reindex(columns=["status", "tags", "left_tag", "right_tag"]).notna().any(axis=None):
        entered = animals["animal"].astype(object).isin(rows.loc[(season <= first).to_numpy(), "animal"].astype(object))
        start = column(animals, "first_season")
        faults.flag(
            "No row at entry",
            animals,
            ~entered & (column(animals, "birth_season") != start) & ~animals.index.isin(faults.rows_of(animals)),
            lambda row: f"animal {row['animal']} has no sighting in its first_season, {row['first_season']}",
            "Add that row to sightings, to give its state at entry. Leave empty what was not recorded.",
        )


def check_tags(sightings: pd.DataFrame, faults: Faults) -> None:
    """Tags that grow back. A model that ignores tags can live with them, so a `Study` may hold them."""
    ordered = sightings.sort_values(["animal", "season"])
    rows = ordered.reset_index(drop=True)
    released, animal = column(rows, "tags_released"), rows["animal"]
    sides = [rows[name].map({"present": 1.0, "lost": 0.0}) for name in ("left_tag", "right_tag") if name in rows]
    grew = np.zeros(len(rows), bool)
    for seen, after in [(column(rows, "tags"), released), *((side, released.clip(upper=1)) for side in sides)]:
        grew |= (seen > after.fillna(seen).groupby(animal).ffill().groupby(animal).shift()).to_numpy()
    faults.flag(
        "Tag grows back",
        ordered,
        grew,
        lambda row: f"animal {row['animal']} in {row['season']} bears a tag that it had lost",
        "Correct the tags, or record the retagging in tags_released.",
    )
