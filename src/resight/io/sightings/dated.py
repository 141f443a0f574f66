"""A row for each sighting, or for each animal and season, in the team's own columns and codes, to a
study's tables.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown
from resight.io import death_warnings as death_notes
from resight.io.columns import identifiers, statuses, surveys
from resight.io.columns.dates import read_dates
from resight.io.options import Source
from resight.io.read_context import Reading
from resight.io.sightings import dead_recoveries as carcasses
from resight.io.sightings import death_records as living
from resight.io.sightings import field_days, merging, roles
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.faults import cite, source

_WHO_AND_WHEN = ["animal", "season", "date"]


@dataclass(frozen=True)
class Records:
    """The tables as they stand in the files.

    `home` is the folder that the user's paths start from.
    """

    sightings: list[pd.DataFrame]
    animals: pd.DataFrame | None
    tag_history: pd.DataFrame | None
    effort: pd.DataFrame | None
    deaths: pd.DataFrame | None
    home: Path


def tables(records: Records, reading: Reading) -> dict[str, pd.DataFrame]:
    """A study's tables, not yet checked.

    Each step sets aside some rows, and those that are left are merged.
    """
    joined = roles.of_sightings(records.sightings, reading)
    timed = field_days.with_visit_read(_with_seasons(joined, reading), reading)
    marked = None if records.animals is None else _marked(records.animals, timed, reading)
    _refuse_unused_codes(timed, marked, reading)

    if marked is None and records.tag_history is None and records.deaths is None:
        identifiers.warn_if_none_returns(timed, reading)
    owners = {} if records.tag_history is None else _owners(records.tag_history, reading)
    rows = _identified(timed, marked, owners, reading)
    dead, comments = living.deaths(rows, records.home, reading)
    reading.audit.comments = comments
    reports = [carcasses.reports(rows[dead], reading)] if dead.any() else []
    if records.deaths is not None and len(records.deaths):
        reports.append(_register(records.deaths, marked, owners, reading))
    if not reports:
        death_notes.of_unused_columns(rows, reading)

    # A row that names no animal still shows that someone was in the field.
    field_work = _field_work(
        timed, timed.index.isin(rows.index[dead]), records.effort is None, reading
    )
    only_ringed = False
    if field_work.empty and reports and marked is not None:
        field_work, only_ringed = _markings(marked), True
    seasons, days = _seasons(field_work, records.effort, only_ringed, reading)

    rows = living.seen(surveys.in_study(rows[~dead], reading), reading)
    if marked is not None:
        rows = _after_marking(rows, marked, reading)
        marked = _marked_in_span(marked, reading)
    if not only_ringed:
        _refuse_if_empty(rows, reading)
    rows = _with_values(rows.drop(columns="cause", errors="ignore") if reports else rows, reading)
    by_visit = {}
    if reading.options.visits:
        by_visit = field_days.tables(
            rows, days, pd.DataFrame() if marked is None else _markings(marked), reading
        )
        rows = rows.drop(columns=["visit", "lost"], errors="ignore")
    made = _merged(rows, marked, comments, reading) | {"seasons": seasons} | by_visit
    if by_visit:  # days_seen then follows from the captures, which count a marking too
        made["sightings"] = made["sightings"].drop(columns="days_seen", errors="ignore")
    if reports:
        reading.faults.raise_any()
        alive = pd.concat(
            [rows.filter(_WHO_AND_WHEN), _markings(made["animals"] if marked is None else marked)]
        )
        usual = "before" if dead.any() else "after"
        made |= carcasses.tables(reports, alive, days, seasons, usual, reading)
    for table in made.values():
        table.attrs = {"source": table.attrs.get("source", source(joined)), "infer": True}
    return made


def _merged(
    rows: pd.DataFrame, marked: pd.DataFrame | None, comments: pd.DataFrame, reading: Reading
) -> dict[str, pd.DataFrame]:
    """The tables `animals` and `sightings`, from the rows of living animals."""
    sightings, disagreements = merging.by_season(rows, comments, reading)
    if disagreements is not None:
        reading.audit.disagreements = disagreements
    animals = merging.by_animal(rows, marked, reading)
    if marked is not None:
        sightings = merging.with_entries(sightings, marked, reading.options.by_season)
    elif "first_season" in rows:
        animals["first_season"] = schema.read_seasons(animals, "first_season", reading.faults)
        sightings = merging.with_entries(sightings, animals, kept=())
    return {"animals": animals, "sightings": sightings}


def _markings(marked: pd.DataFrame) -> pd.DataFrame:
    """Each animal's marking, as a row like a sighting's."""
    return (
        marked.assign(season=marked["first_season"]).filter(_WHO_AND_WHEN).dropna(subset="season")
    )


def _register(
    table: pd.DataFrame, marked: pd.DataFrame | None, owners: dict[str, str], reading: Reading
) -> pd.DataFrame:
    """The reports in a table of their own, such as returns of bycatch."""
    given = (reading.options.deaths or Source()).columns
    table = roles.with_time(
        roles.named(table, given, ["animal"], reading), "season", given, reading
    )
    if "date" not in table and "season" not in table:
        raise InputError(f"{source(table)} needs a date or a season. Name it in deaths.columns.")
    table = carcasses.without_the_living(table, reading)
    return carcasses.reports(
        _identified(surveys.with_seasons(table, reading), marked, owners, reading), reading
    )


def _with_seasons(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The rows that fall within the study, each with its season.

    A death may be found at any time, so those stay.
    """
    if (rows[roles.time_column(rows)] == "").all():
        raise InputError(f"{source(rows)} has no dated rows below its header.")
    rows = surveys.with_seasons(roles.decoded(rows, ["date", "season"], reading), reading)
    spared = living.may_be_deaths(rows, reading)
    surveys.check_seasons(rows[~spared], reading)
    rows = rows[spared | rows.index.isin(surveys.in_study(rows[~spared], reading).index)]
    _refuse_if_empty(rows, reading)
    return rows


def _with_values(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Only the columns that have a role, each translated from the user's codes and typed."""
    rows = rows.drop(columns=[name for name in rows if name.startswith(roles.OTHER)])
    rows = roles.decoded(rows, rows.columns.difference(["animal", "date", "season"]), reading)
    return _with_states(rows, reading)


def _refuse_unused_codes(rows: pd.DataFrame, marked: pd.DataFrame | None, reading: Reading) -> None:
    present = {*rows.columns, "cause"}
    if marked is not None:
        present.update(marked.columns)
    if absent := reading.options.codes.keys() - present:
        raise unknown("column to decode called", absent.pop(), rows.columns, "codes")


def _refuse_if_empty(rows: pd.DataFrame, reading: Reading) -> None:
    if rows.empty:
        reading.faults.raise_any()
        raise InputError(f"{source(rows)} has no sighting left. {reading.audit}")


def _identified(
    rows: pd.DataFrame, marked: pd.DataFrame | None, owners: dict[str, str], reading: Reading
) -> pd.DataFrame:
    """The rows that name an animal, each under that animal's one name."""
    options = reading.options
    rows = rows.assign(animal=cells.recoded(rows["animal"], lambda tag: owners.get(tag, tag)))
    rows = roles.decoded(rows, ["animal"], reading)
    known = {*owners.values(), *map(cells.text, options.codes.get("animal", {}).values())}
    if marked is not None:
        known.update(marked["animal"].tolist())
    rows = reading.keep(
        rows, ~identifiers.unidentified(rows, known, reading), "animal not identified"
    )
    if marked is not None and options.unknown_animals == "set_aside":
        rows = reading.keep(
            rows, rows["animal"].isin(marked["animal"]), "animal not among those marked"
        )
    identifiers.refuse_twins(rows, reading)
    if marked is None:
        identifiers.warn_of_look_alikes(rows, reading, loosely=True)
    return rows


def _owners(table: pd.DataFrame, reading: Reading) -> dict[str, str]:
    """The animal that bore each tag."""
    table = roles.named(
        table, (reading.options.tag_history or Source()).columns, ["animal", "tag"], reading
    )
    complete = ~cells.where(table["tag"], _is_no_tag) & (table["animal"] != "")
    table = reading.keep(table, complete, "tag or animal not identified")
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
    """The table of marked animals, each with its `first_season`. `rows` are the resightings."""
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
    return _with_states(table.assign(season=table["first_season"]), reading, trusted=True).drop(
        columns="season"
    )


def _after_marking(rows: pd.DataFrame, marked: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A sighting before the marking is a misread tag or a mistyped date.

    In an earlier season it is a fault.
    """
    by_animal = marked.drop_duplicates("animal").astype({"animal": "str"}).set_index("animal")
    marking = by_animal.reindex(rows["animal"].astype("str")).set_axis(rows.index)
    same_season = (rows["season"] == marking["first_season"]).to_numpy(bool, na_value=False)
    early = (rows["season"] < marking["first_season"]).to_numpy(bool, na_value=False)
    if "date" in rows and "date" in marking:
        early = early | (rows["date"] < marking["date"]).to_numpy()
    if reading.options.before_marking == "set_aside":
        return reading.keep(rows, ~early, "seen before marking")
    doubtful = early & same_season
    if reading.options.before_marking is None and doubtful.any():
        subject = (
            f"{cite(rows, doubtful)} (animal {listing(rows.loc[doubtful, 'animal'].unique(), 5)})"
        )
        doubt = "Sighting before marking: a tag was misread, or a date mistyped"
        cure = 'before_marking = "keep", or "set_aside"'
        reading.guess(source(rows), subject, "seen in the season of marking", doubt, cure)
    return rows


def _marked_in_span(marked: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Without the animals that were marked after the `span` ends."""
    if not reading.options.span:
        return marked
    _, end = reading.options.span
    too_late = (marked["first_season"] > end).fillna(False)
    return reading.keep(marked, ~too_late, "outside the span")


def _field_work(
    rows: pd.DataFrame, dead: np.ndarray, counts_days: bool, reading: Reading
) -> pd.DataFrame:
    """The rows that show a survey.

    A carcass does so only if it was found between two live sightings of a season.
    """
    inside = ~surveys.outside_study(rows, reading.options)
    rows, dead = rows[inside], dead[inside]
    if not counts_days or "date" not in rows:
        return rows[~dead]
    live_dates = rows["date"].mask(dead).groupby(rows["season"].to_numpy(int))
    return rows[
        rows["date"].between(live_dates.transform("min"), live_dates.transform("max")).to_numpy()
    ]


class _Surveys(NamedTuple):
    seasons: pd.DataFrame  # our table
    # the `season`, and any `date` or `visit`, of the field work; and what `effort` says of a day
    days: pd.DataFrame


def _seasons(
    rows: pd.DataFrame, effort: pd.DataFrame | None, only_ringed: bool, reading: Reading
) -> _Surveys:
    """The surveyed seasons and their field days."""
    _refuse_if_empty(rows, reading)
    if "date" in rows and "season" not in reading.options.columns and not only_ringed:
        surveys.check_dates(rows, reading)
    rows = rows.filter(
        ["season", "date", "visit"] if reading.options.visits else ["season", "date"]
    )
    if effort is None:
        dated = rows.drop(columns="date", errors="ignore") if "visit" in rows else rows
        found, basis = _Surveys(surveys.from_rows(dated, reading), rows), "those with any row"
    else:
        found, basis = _from_effort(effort, rows, reading), f"those in {source(effort)}"
    spelt = surveys.spell(np.unique(found.seasons["season"].to_numpy(int)))
    reading.note(source(rows), "the surveyed seasons", f"{spelt}: {basis}", "effort")
    return found


def _from_effort(table: pd.DataFrame, rows: pd.DataFrame, reading: Reading) -> _Surveys:
    """Our `seasons`, from a table with a row for each season or for each field day."""
    given = (reading.options.effort or Source()).columns
    table = roles.with_time(roles.named(table, given, [], reading), "season", given, reading)
    table = roles.surveyed(table, reading)
    if "date" not in table:
        if "season" not in table:
            raise InputError(
                f"{source(table)} needs a date or a season. Name it in effort.columns."
            )
        table = roles.of_effort(table, given, reading)
        return _Surveys(surveys.in_study(surveys.with_seasons(table, reading), reading), rows)
    if "visit" in rows:
        raise InputError(
            f"{source(table)} lists field days, which are then the visits. Leave out columns.visit."
        )
    days = field_days.of_effort(table, "season" in given, reading)
    if "date" in rows:
        field_days.check_rows(rows, days, reading)
    return _Surveys(days.groupby("season")["date"].nunique().reset_index(name="field_days"), days)


def _with_states(rows: pd.DataFrame, reading: Reading, trusted: bool = False) -> pd.DataFrame:
    """Check what `status` holds, since each of its values becomes a state."""
    options = reading.options
    if "status" not in rows:
        return rows
    trusted = trusted or bool(options.status_order) or "status" in options.codes
    breeding = (
        not options.status_order
        and not options.states
        and (rows["status"].str.lower() == "breeder").any()
    )
    rows = statuses.with_names(rows, reading, trusted or breeding)
    found = sorted(rows["status"].dropna().unique())
    left_out = bool(options.columns) and "status" not in options.columns
    if breeding:
        rows["status"] = rows["status"].str.lower().str.replace(r"^non[ _-]", "non", regex=True)
        strange = rows["status"].notna() & ~rows["status"].isin(roles.BREEDING)
        cure = (
            f"Map it to one of {listing(roles.BREEDING)} in codes.status, or list every status in "
            "status_order."
        )
        reading.faults.flag(
            "Unknown status", rows, strange, lambda row: f"status is '{row['status']}'", cure
        )
    elif left_out and len(found) > 1 and not (trusted or options.states):
        doubt = "But columns leaves it out"
        cure = 'columns.status = "status", or ignore_columns = ["status"]'
        reading.guess(
            source(rows), "the column status", f"the states {listing(found, 8)}", doubt, cure
        )
    return rows
