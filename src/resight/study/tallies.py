"""Summary tables of a study's records, such as the m-array, by which people check their data."""

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.study import deaths
from resight.study.consistency import column
from resight.study.lookups import ANIMAL_SEASON, SEASON_VISIT, Frames


def encounters(tables: Frames) -> pd.DataFrame:
    """Return a row for every marking and sighting, in order of animal and season.

    Three columns are added to those of `sightings`. `next_seen` is the season of the animal's next
    encounter, `new` says that this is its first, and `released` says that another could follow.
    """
    animals = tables["animals"].set_index("animal")
    markings = animals["first_season"].rename("season").reset_index()
    rows = pd.concat([tables["sightings"], markings]).drop_duplicates(ANIMAL_SEASON)
    rows = rows.sort_values(ANIMAL_SEASON, ignore_index=True)

    end_of_study = tables["seasons"]["season"].max()
    if "deaths" in tables and deaths.sought(tables)[end_of_study]:
        end_of_study += 1  # An animal released in the last season can still be found dead.
    end_of_follow_up = column(animals, "last_season").fillna(np.inf).clip(upper=end_of_study)
    return rows.assign(
        next_seen=rows.groupby("animal")["season"].shift(-1).astype("Int64"),
        new=~rows["animal"].duplicated(),
        released=rows["season"] < end_of_follow_up.reindex(rows["animal"]).to_numpy(),
    )


def m_array(tables: Frames) -> pd.DataFrame:
    """Return the m-array of the sightings, as the columns `last_seen`, `next_seen` and `count`.

    A pair of seasons with no animals has no row.
    """
    pairs = encounters(tables)[["season", "next_seen"]].dropna().astype(int)
    pairs = pairs.rename(columns={"season": "last_seen"})
    return pairs.groupby(["last_seen", "next_seen"]).size().reset_index(name="count")


def summary_tables(tables: Frames) -> Frames:
    """Return every summary table that the study's tables allow, by name.

    An m-array that was given replaces the computed one.
    """
    summaries = _summarize_sightings(tables) if "animals" in tables else {}
    if "visits" in tables:
        summaries["visits"] = _count_by_visit(tables)
    if "deaths" in tables:
        summaries["deaths"] = _count_deaths_by_season(tables)
    if "m_array" in tables:
        summaries["m_array"] = _pivot_m_array(tables["m_array"])
    if "counts" in tables:
        summaries["counts"] = tables["counts"].set_index("season")
    return summaries


def _summarize_sightings(tables: Frames) -> Frames:
    """Return the summary tables of the markings and sightings, by name."""
    rows = encounters(tables)
    summaries = {"seasons": _count_by_season(rows, tables["seasons"])}
    if rows["released"].any():
        summaries["m_array"] = _add_releases(_pivot_m_array(m_array(tables)), rows)
    summaries["cohorts"] = _count_by_cohort(rows, tables["animals"])
    sightings = tables["sightings"]
    for name in ("status", "tags", "left_tag", "right_tag"):
        if name in sightings:
            values = sightings[name].astype("string").fillna("not recorded")
            summaries[name] = pd.crosstab(values, sightings["season"])
    return summaries


def _pivot_m_array(cells: pd.DataFrame) -> pd.DataFrame:
    """Return an m-array as a matrix of `last_seen` by `next_seen`, with any column `never`."""
    matrix = cells.pivot_table(
        values="count", index="last_seen", columns="next_seen", aggfunc="sum", fill_value=0
    )
    never_seen_again = cells[cells["next_seen"].isna()]
    if len(never_seen_again) == 0:
        return matrix
    never = never_seen_again.groupby("last_seen")["count"].sum().rename("never")
    return pd.concat([matrix, never], axis=1).fillna(0).astype(int).sort_index()


def _add_releases(matrix: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return an m-array as it is printed, between the numbers released and never seen again.

    `rows` are the study's `encounters`.
    """
    released = rows[rows["released"]].groupby("season").size().rename_axis("last_seen")
    matrix = matrix.reindex(released.index, fill_value=0)
    never = released - matrix.sum(axis=1).astype(int)
    return pd.concat([released.rename("released"), matrix, never.rename("never")], axis=1)


def _count_by_season(rows: pd.DataFrame, seasons: pd.DataFrame) -> pd.DataFrame:
    """Return the `encounters` as the numbers marked and resighted, with any field days."""
    counts = rows.groupby("season")["new"].agg(marked="sum", resighted=lambda new: (~new).sum())
    if "field_days" not in seasons:
        return counts
    field_days = seasons.set_index("season")["field_days"]
    return counts.join(field_days, how="outer").fillna(0).astype(int)


def _count_by_cohort(rows: pd.DataFrame, animals: pd.DataFrame) -> pd.DataFrame:
    """Return the `encounters` by cohort and season.

    A cohort is a season of birth if every animal has one, and otherwise a season of marking.
    """
    name = "birth_season" if column(animals, "birth_season").notna().all() else "first_season"
    cohort = rows["animal"].map(animals.set_index("animal")[name])
    return pd.crosstab(cohort.rename(name), rows["season"])


def _count_by_visit(tables: Frames) -> pd.DataFrame:
    """Return how many animals each visit caught, and how many for the first time that season."""
    captures = tables["captures"]
    is_new = ~captures.duplicated(ANIMAL_SEASON)
    by_visit = is_new.groupby([captures["season"], captures["visit"]])
    counts = by_visit.agg(caught="size", new_this_season="sum")
    every_visit = pd.MultiIndex.from_frame(tables["visits"][SEASON_VISIT])
    return counts.reindex(every_visit, fill_value=0)


def _count_deaths_by_season(tables: Frames) -> pd.DataFrame:
    """Return whether deaths were sought in each interval, and how many were found, by cause."""
    dead = tables["deaths"]
    is_sought = deaths.sought(tables).rename_axis("season")
    counts = pd.DataFrame({"sought": is_sought.map({True: "yes", False: "no"})})
    counts["found dead"] = dead["season"].value_counts().reindex(counts.index, fill_value=0)
    if "cause" not in dead or dead["cause"].isna().all():
        return counts
    by_cause = pd.crosstab(dead["season"], dead["cause"].fillna("not recorded"))
    return pd.concat([counts, by_cause.reindex(counts.index, fill_value=0)], axis=1)


def recovery_matrix(tables: Frames) -> pd.DataFrame:
    """Return the dead recoveries by season of marking, and by the season before the death."""
    markings = tables["animals"][["animal", "first_season"]]
    dead = tables["deaths"][ANIMAL_SEASON].merge(markings, on="animal")
    matrix = pd.crosstab(dead["first_season"], dead["season"])
    is_sought = deaths.sought(tables)
    return matrix.reindex(
        index=np.unique(markings["first_season"]),
        columns=matrix.columns.union(is_sought.index[is_sought]),
        fill_value=0,
    )


def filter_animals(tables: Frames, identifiers: pd.Series) -> Frames:
    """Return each table that has a column `animal`, with only the rows of the given animals."""
    return {
        kind: table[table["animal"].isin(identifiers)]
        for kind, table in tables.items()
        if "animal" in table
    }


def example_histories(tables: Frames, count: int = 3) -> pd.DataFrame:
    """Return a few animals' histories in words, by season, to compare with the user's file.

    The animals are the first, the last, and some evenly spaced between them.
    """
    identifiers = tables["animals"]["animal"]
    positions = np.linspace(0, len(identifiers) - 1, count).astype(int)
    identifiers = identifiers.iloc[np.unique(positions)]
    tables = tables | filter_animals(tables, identifiers)

    rows = encounters(tables).reindex(columns=["animal", "season", "status", "days_seen"])
    seasons = np.union1d(tables["seasons"]["season"], rows["season"])
    histories = pd.DataFrame("-", index=pd.Index(identifiers), columns=seasons)
    for row in rows.itertuples():
        status = "seen" if pd.isna(row.status) else row.status
        days = "" if pd.isna(row.days_seen) else f" ×{row.days_seen:g}"
        histories.loc[row.animal, row.season] = status + days
    if "unsearched" in tables:
        for row in tables["unsearched"].itertuples():
            histories.loc[row.animal, row.season] = "not looked for"
    if "deaths" in tables:
        for row in tables["deaths"].itertuples():
            alive = histories.loc[row.animal].get(row.season, "-")
            opening = "" if alive == "-" else f"{alive}, "
            histories.loc[row.animal, row.season] = f"{opening}then dead"
    return histories.fillna("-").sort_index(axis=1)


def distinct_values(table: pd.DataFrame, name: str) -> list[str]:
    """Return the sorted values that an optional column holds."""
    if name not in table:
        return []
    return sorted(table[name].dropna().unique())


def describe(tables: Frames) -> str:
    """Return a study's size in one line, for its `repr`."""
    phrases = []
    if "animals" in tables:
        phrases.append(_describe_sightings(tables))
        if statuses := distinct_values(tables["sightings"], "status"):
            phrases.append(f"statuses {listing(statuses, 8)}")
    if "visits" in tables:
        phrases.append(_describe_visits(tables))
    if "deaths" in tables:
        phrases.append(_describe_deaths(tables["deaths"]))
    if "counts" in tables:
        phrases.append(f"counts for {len(tables['counts'])} seasons")
    if "m_array" in tables:
        phrases.append(_describe_m_array(tables["m_array"]))
    return "; ".join(phrases)


def _describe_sightings(tables: Frames) -> str:
    seasons = tables["seasons"]["season"]
    span = "one season"
    if len(seasons) > 1:
        span = f"{len(seasons)} seasons ({seasons.min()} to {seasons.max()})"
    n_animals = len(tables["animals"])
    n_sightings = len(tables["sightings"])
    return f"{n_animals:,} animals, {n_sightings:,} animal-seasons seen, {span}"


def _describe_visits(tables: Frames) -> str:
    phrase = f"{len(tables['captures']):,} captures on {len(tables['visits']):,} visits"
    by_season = tables["visits"].groupby("season").size()
    if len(by_season) > 1:
        phrase += f" ({listing(by_season, 12)} by season)"
    return phrase


def _describe_deaths(dead: pd.DataFrame) -> str:
    phrase = f"{len(dead):,} found dead"
    if causes := distinct_values(dead, "cause"):
        phrase += f" ({listing(causes, 8)})"
    return phrase


def _describe_m_array(cells: pd.DataFrame) -> str:
    seen_again = cells["next_seen"].notna()
    phrase = f"an m-array of {cells['count'][seen_again].sum():,} resightings"
    if not seen_again.all():
        phrase += f" from {cells['count'].sum():,} releases"
    return phrase
