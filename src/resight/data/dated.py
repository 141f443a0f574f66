"""A row for each sighting, or for each animal and season, in the team's own columns and codes, to a study's tables."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from resight.data import cells, identifiers, living, merging, roles, schema, statuses, surveys, words
from resight.data.choices import Reading
from resight.data.dates import read_dates
from resight.data.faults import cite, source
from resight.data.options import Source
from resight.errors import InputError, listing, unknown


@dataclass(frozen=True)
class Records:
    """The tables as they stand in the files. `home` is the folder that the user's paths start from."""

    sightings: list[pd.DataFrame]
    animals: pd.DataFrame | None
    tag_history: pd.DataFrame | None
    effort: pd.DataFrame | None
    home: Path


def tables(records: Records, reading: Reading) -> dict[str, pd.DataFrame]:
    rows = roles.of_sightings(records.sightings, reading)
    file = source(rows)
    if (rows["date" if "date" in rows else "season"] == "").all():
        raise InputError(f"{file} has no dated rows below its header.")
    rows = surveys.with_seasons(roles.decoded(rows, ["date", "season"], reading), reading)
    surveys.check_seasons(rows, reading)
    rows = surveys.in_study(rows, reading)
    _refuse_if_empty(rows, reading)
    marked = None if records.animals is None else _marked(records.animals, rows, reading)
    for name in reading.options.codes.keys() - {*rows.columns, *(() if marked is None else marked.columns)}:
        raise unknown("column to decode called", name, rows.columns, "codes")

    if marked is None and records.tag_history is None:
        identifiers.warn_if_none_returns(rows, reading)
    surveyed = rows
    rows = _identified(rows, marked, records.tag_history, reading)
    dead = living.deaths(rows, records.home, reading)
    seasons = _seasons(surveyed, surveyed.index.isin(rows.index[dead]), records.effort, reading)
    rows = living.seen(reading.keep(rows, ~dead, "found dead"), reading)
    if marked is not None:
        rows, marked = _after_marking(rows, marked, reading)
    _refuse_if_empty(rows, reading)
    rows = rows.drop(columns=[name for name in rows if name.startswith(roles.OTHER)])
    rows = _with_states(roles.decoded(rows, rows.columns.difference(["animal", "date", "season"]), reading), reading)

    sightings, animals = merging.by_season(rows, reading), merging.by_animal(rows, marked, reading)
    if marked is not None:
        sightings = merging.with_entries(sightings, marked)
    elif "first_season" in rows:
        animals["first_season"] = schema.read_seasons(animals, "first_season", reading.faults)
        sightings = merging.with_entries(sightings, animals)
    made = {"animals": animals, "sightings": sightings, "seasons": seasons}
    for table in made.values():
        table.attrs = {"source": table.attrs.get("source", file), "infer": True}
    return made


def _refuse_if_empty(rows: pd.DataFrame, reading: Reading) -> None:
    if rows.empty:
        reading.faults.raise_any()
        raise InputError(f"{source(rows)} has no sighting left. {reading.audit}")


def _identified(
    rows: pd.DataFrame, marked: pd.DataFrame | None, tag_history: pd.DataFrame | None, reading: Reading
) -> pd.DataFrame:
    """The rows that name an animal, each under that animal's one name."""
    options, owners = reading.options, {} if tag_history is None else _owners(tag_history, reading)
    rows = rows.assign(animal=cells.recoded(rows["animal"], lambda tag: owners.get(tag, tag)))
    rows = roles.decoded(rows, ["animal"], reading)
    known = {*owners.values(), *map(cells.text, options.codes.get("animal", {}).values())}
    known |= set() if marked is None else set(marked["animal"].tolist())
    rows = reading.keep(rows, ~identifiers.unidentified(rows, known, reading), "animal not identified")
    if marked is not None and options.unknown_animals == "set_aside":
        rows = reading.keep(rows, rows["animal"].isin(marked["animal"]), "animal not among those marked")
    identifiers.refuse_twins(rows, reading)
    if marked is None:
        identifiers.warn_of_look_alikes(rows, reading, loosely=True)
    return rows


def _owners(table: pd.DataFrame, reading: Reading) -> dict[str, str]:
    """The animal that bore each tag."""
    table = roles.named(table, (reading.options.tag_history or Source()).columns, ["animal", "tag"], reading)
    table = reading.keep(
        table, ~cells.where(table["tag"], _is_no_tag) & (table["animal"] != ""), "tag or animal not identified"
    )
    pairs = table.drop_duplicates(["tag", "animal"])
    reading.faults.flag(
        "Tag on two animals",
        pairs,
        pairs["tag"].duplicated(),
        lambda row: f"tag {row['tag']} is also on another animal",
        "Add a column that tells the two tags apart, such as colour, to tag and to columns.animal.",
    )
    return dict(zip(pairs["tag"], pairs["animal"], strict=True))


def _is_no_tag(cell: str) -> bool:
    return not re.search(r"\w", cell) or (len(cell) > 2 and words.means_unidentified(cell))


def _marked(table: pd.DataFrame, rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    where = reading.options.animals or Source()
    table = roles.of_marking(table, where.columns, "status" in rows, reading)
    table = roles.decoded(table, [name for name in table if name not in roles.BY_SEASON], reading)
    if "first_season" in table:
        table["first_season"] = schema.read_seasons(table, "first_season", reading.faults)
        table = table.drop(columns="date", errors="ignore")
    else:
        table["date"] = read_dates(table, "date", reading)
        table["first_season"] = surveys.seasons_of(table["date"], reading.options)
    if where.marked_at_birth:
        table["birth_season"] = table["first_season"]
    return _with_states(table.assign(season=table["first_season"]), reading, trusted=True).drop(columns="season")


def _after_marking(rows: pd.DataFrame, marked: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sighting before the marking is a misread tag or a mistyped date. In an earlier season it is a fault."""
    options = reading.options
    marking = marked.drop_duplicates("animal").astype({"animal": "str"}).set_index("animal")
    marking = marking.reindex(rows["animal"].astype("str")).set_axis(rows.index)
    same_season = (rows["season"] == marking["first_season"]).to_numpy(bool, na_value=False)
    early = (rows["season"] < marking["first_season"]).to_numpy(bool, na_value=False)
    if "date" in rows and "date" in marking:
        early = early | (rows["date"] < marking["date"]).to_numpy()
    if options.before_marking == "set_aside":
        rows = reading.keep(rows, ~early, "seen before marking")
    elif options.before_marking is None and (early := early & same_season).any():
        subject = f"{cite(rows, early)} (animal {listing(rows.loc[early, 'animal'].unique(), 5)})"
        doubt = "Sighting before marking: a tag was misread, or a date mistyped"
        reading.guess(
            source(rows), subject, "seen in the season of marking", doubt, 'before_marking = "keep", or "set_aside"'
        )
    if options.span:
        marked = reading.keep(marked, ~(marked["first_season"] > options.span[1]).fillna(False), "outside the span")
    return rows, marked


def _seasons(rows: pd.DataFrame, dead: np.ndarray, effort: pd.DataFrame | None, reading: Reading) -> pd.DataFrame:
    """The surveyed seasons and their field days. A carcass alone does not make a survey."""
    rows = rows[rows["season"].isin(rows["season"][~dead]).to_numpy()] if effort is None else rows[~dead]
    _refuse_if_empty(rows, reading)
    if "date" in rows and "season" not in reading.options.columns:
        surveys.check_dates(rows, reading)
    seasons = surveys.from_rows(rows, reading) if effort is None else _from_effort(effort, rows, reading)
    basis = "those with any row" if effort is None else f"those in {source(effort)}"
    spelt = surveys.spell(np.unique(seasons["season"].to_numpy(int)))
    reading.note(source(rows), "the surveyed seasons", f"{spelt}: {basis}", "effort")
    return seasons


def _from_effort(table: pd.DataFrame, rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    given = (reading.options.effort or Source()).columns
    table = roles.with_time(roles.named(table, given, [], reading), "season", given, reading)
    if "date" not in table:
        if "season" not in table:
            raise InputError(f"{source(table)} needs a date or a season. Name it in effort.columns.")
        table = roles.of_effort(table, given, reading)
        return surveys.in_study(surveys.with_seasons(table, reading), reading)
    days = surveys.in_study(surveys.with_seasons(table[["date"]], reading), reading)
    if "date" in rows:
        reading.faults.flag(
            "Sighting on no field day",
            rows,
            ~rows["date"].isin(days["date"]),
            lambda row: f"{row['date']:%Y-%m-%d}",
            f"Correct the date, or add that day to {source(table)}. season_end and span set such rows aside.",
        )
    return days.groupby("season")["date"].nunique().reset_index(name="field_days")


def _with_states(rows: pd.DataFrame, reading: Reading, trusted: bool = False) -> pd.DataFrame:
    """Check what `status` holds, since each of its values becomes a state."""
    options = reading.options
    if "status" not in rows:
        return rows
    trusted = trusted or bool(options.status_order) or "status" in options.codes
    breeding = not options.status_order and not options.states and (rows["status"].str.lower() == "breeder").any()
    rows = statuses.with_names(rows, reading, trusted or breeding)
    found = sorted(rows["status"].dropna().unique())
    if breeding:
        rows["status"] = rows["status"].str.lower().str.replace(r"^non[ _-]", "non", regex=True)
        strange = rows["status"].notna() & ~rows["status"].isin(roles.BREEDING)
        cure = f"Map it to one of {listing(roles.BREEDING)} in codes.status, or list every status in status_order."
        reading.faults.flag("Unknown status", rows, strange, lambda row: f"status is '{row['status']}'", cure)
    elif options.columns and "status" not in options.columns and len(found) > 1 and not (trusted or options.states):
        cure = 'columns.status = "status", or ignore_columns = ["status"]'
        reading.guess(
            source(rows), "the column status", f"the states {listing(found, 8)}", "But columns leaves it out", cure
        )
    return rows
