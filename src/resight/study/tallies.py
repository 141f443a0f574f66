"""Counts of a study's records, as people check them by eye."""

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.study import deaths, visits
from resight.study.consistency import column

type Frames = dict[str, pd.DataFrame]


def encounters(tables: Frames) -> pd.DataFrame:
    """Every marking and sighting, with the season of the next one, and whether any could follow."""
    animals = tables["animals"].set_index("animal")
    marked = animals["first_season"].rename("season").reset_index()
    rows = pd.concat([tables["sightings"], marked]).drop_duplicates(["animal", "season"])
    rows = rows.sort_values(["animal", "season"], ignore_index=True)
    last = tables["seasons"]["season"].max()
    if "deaths" in tables and deaths.sought(tables)[last]:
        last += 1
    end = column(animals, "last_season").fillna(float("inf")).clip(upper=last)
    return rows.assign(
        next_seen=rows.groupby("animal")["season"].shift(-1).astype("Int64"),
        new=~rows["animal"].duplicated(),
        released=rows["season"] < end.reindex(rows["animal"]).to_numpy(),
    )


def m_array(tables: Frames) -> pd.DataFrame:
    """How many animals were last seen in one season and next in another, with a row for each pair
    that has any.
    """
    pairs = (
        encounters(tables)[["season", "next_seen"]]
        .dropna()
        .astype(int)
        .rename(columns={"season": "last_seen"})
    )
    return pairs.groupby(["last_seen", "next_seen"]).size().reset_index(name="count")


def _wide(cells: pd.DataFrame) -> pd.DataFrame:
    never = cells[cells["next_seen"].isna()].groupby("last_seen")["count"].sum().rename("never")
    wide = cells.pivot_table("count", "last_seen", "next_seen", "sum", fill_value=0)
    return (
        pd.concat([wide, never], axis=1).fillna(0).astype(int).sort_index() if len(never) else wide
    )


def by_eye(tables: Frames) -> Frames:
    """Every tally that the study's tables allow, by name.

    An m-array that was given replaces the computed one.
    """
    found = {}
    if "animals" in tables:
        rows, sightings = encounters(tables), tables["sightings"]
        found["seasons"] = _by_season(rows, tables["seasons"])
        if rows["released"].any():
            found["m_array"] = _with_releases(_wide(m_array(tables)), rows)
        found["cohorts"] = _by_cohort(rows, tables["animals"].set_index("animal"))
        for name in ("status", "tags", "left_tag", "right_tag"):
            if name in sightings:
                found[name] = pd.crosstab(
                    sightings[name].astype("string").fillna("not recorded"), sightings["season"]
                )
    if "visits" in tables:
        found["visits"] = visits.by_visit(tables)
    if "deaths" in tables:
        found["deaths"] = _deaths_by_season(tables)
    if "m_array" in tables:
        found["m_array"] = _wide(tables["m_array"])
    if "counts" in tables:
        found["counts"] = tables["counts"].set_index("season")
    return found


def _by_season(rows: pd.DataFrame, seasons: pd.DataFrame) -> pd.DataFrame:
    counts = rows.groupby("season")["new"].agg(marked="sum", resighted=lambda new: (~new).sum())
    if "field_days" not in seasons:
        return counts
    return counts.join(seasons.set_index("season")["field_days"], how="outer").fillna(0).astype(int)


def _deaths_by_season(tables: Frames) -> pd.DataFrame:
    """By the season that opens each interval: whether deaths were sought, and how many of each
    cause were found.
    """
    rows, sought = tables["deaths"], deaths.sought(tables).rename_axis("season")
    table = pd.DataFrame({"sought": sought.map({True: "yes", False: "no"})})
    table["found dead"] = rows["season"].value_counts().reindex(table.index, fill_value=0)
    if "cause" not in rows or rows["cause"].isna().all():
        return table
    by_cause = pd.crosstab(rows["season"], rows["cause"].fillna("not recorded")).reindex(
        table.index, fill_value=0
    )
    return pd.concat([table, by_cause], axis=1)


def recovery_matrix(tables: Frames) -> pd.DataFrame:
    """The deaths by the season of marking, and by that which opens their interval."""
    rows = tables["deaths"].merge(
        tables["animals"][["animal", "first_season"]], on="animal", suffixes=("_own", "")
    )
    marked, sought = np.unique(tables["animals"]["first_season"]), deaths.sought(tables)
    matrix = pd.crosstab(rows["first_season"], rows["season"])
    return matrix.reindex(
        index=marked, columns=matrix.columns.union(sought.index[sought]), fill_value=0
    )


def _with_releases(resighted: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """An m-array as it is printed: between the number released, and the number never seen again."""
    released = rows[rows["released"]].groupby("season").size().rename_axis("last_seen")
    resighted = resighted.reindex(released.index, fill_value=0)
    never = released - resighted.sum(axis=1).astype(int)
    return pd.concat([released.rename("released"), resighted, never.rename("never")], axis=1)


def _by_cohort(rows: pd.DataFrame, animals: pd.DataFrame) -> pd.DataFrame:
    cohort = "birth_season" if column(animals, "birth_season").notna().all() else "first_season"
    return pd.crosstab(rows["animal"].map(animals[cohort]).rename(cohort), rows["season"])


def some_histories(tables: Frames, count: int = 3) -> pd.DataFrame:
    """The first animal, the last and some between, by season, to set beside the file that they came
    from.
    """
    names = tables["animals"]["animal"]
    names = names.iloc[np.unique(np.linspace(0, len(names) - 1, count).astype(int))]
    theirs = {
        kind: table[table["animal"].isin(names)]
        for kind, table in tables.items()
        if "animal" in table
    }
    seen = encounters(tables | theirs)
    shown = pd.DataFrame(
        "-", pd.Index(names), np.union1d(tables["seasons"]["season"], seen["season"])
    )
    for row in seen.reindex(columns=["animal", "season", "status", "days_seen"]).itertuples():
        days = "" if pd.isna(row.days_seen) else f" ×{row.days_seen:g}"
        status = "seen" if pd.isna(row.status) else row.status
        shown.loc[row.animal, row.season] = status + days
    if "unsearched" in tables:
        for row in theirs["unsearched"].itertuples():
            shown.loc[row.animal, row.season] = "not looked for"
    if "deaths" in tables:
        for row in theirs["deaths"].itertuples():
            before = shown.loc[row.animal].get(row.season, "-")
            shown.loc[row.animal, row.season] = (
                "then dead" if before == "-" else f"{before}, then dead"
            )
    return shown.fillna("-").sort_index(axis=1)


def describe(tables: Frames) -> str:
    """A study's size in one line, for its `repr`."""
    parts = []
    if "animals" in tables:
        seasons, sightings = tables["seasons"]["season"], tables["sightings"]
        span = (
            f"{len(seasons)} seasons ({seasons.min()} to {seasons.max()})"
            if len(seasons) > 1
            else "one season"
        )
        parts.append(
            f"{len(tables['animals']):,} animals, {len(sightings):,} animal-seasons seen, {span}"
        )
        if "status" in sightings and sightings["status"].notna().any():
            parts.append(f"statuses {listing(sorted(sightings['status'].dropna().unique()), 8)}")
    if "visits" in tables:
        parts.append(f"{len(tables['captures']):,} captures on {visits.in_words(tables['visits'])}")
    if "deaths" in tables:
        causes = sorted(tables["deaths"].reindex(columns=["cause"])["cause"].dropna().unique())
        parts.append(
            f"{len(tables['deaths']):,} found dead" + (f" ({listing(causes, 8)})" if causes else "")
        )
    if "counts" in tables:
        parts.append(f"counts for {len(tables['counts'])} seasons")
    if "m_array" in tables:
        count, again = tables["m_array"]["count"], tables["m_array"]["next_seen"].notna()
        releases = "" if again.all() else f" from {count.sum():,} releases"
        parts.append(f"an m-array of {count[again].sum():,} resightings{releases}")
    return "; ".join(parts)
