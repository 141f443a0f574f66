"""What each column is, in a table with a row for each sighting and in the tables that go with it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.data import cells, columns, identifiers, schema, surveys, words
from resight.data.choices import Reading
from resight.data.columns import Columns
from resight.data.faults import Place, source
from resight.errors import InputError, listing, unknown

BY_SIGHTING = ("status", "tags", "left_tag", "right_tag", "tags_released")
BY_SEASON = ("days_seen", "observations", "breeder_observations", "birth")
BREEDING = ["breeder", "probable", "nonbreeder"]  # the strongest first
WHEN = ("date", "season", "year")
OTHER = "other: "  # opens the name of a column that has no role
_WHETHER_SEEN = ("seen", "detected", "sighted", "observed", "present", "encountered")
_WHETHER_CAUGHT = ("captured", "caught", "capture", "detection", "resighted")  # in a dated row, these may say only how
_OF_TODAY = {"active", "inactive", "alive", "living", "live", "missing", "lost", "present", "absent", "retired", "gone"}


def expected_names(named: Columns) -> set[str]:
    return {cells.header(name) for names in named.values() for name in names} | {"animal", *WHEN}


def _adopt(table: pd.DataFrame, role: str, names: Sequence[str], reading: Reading) -> pd.DataFrame:
    """Give a role that is still open to the first of these columns that the table has."""
    theirs = {cells.header(name): name for name in table}
    name = next((theirs[name] for name in names if name in theirs), None)
    if name is None:
        return table
    reading.note(source(table), f"the column {name}", role)
    return table.rename(columns={name: role})


def named(table: pd.DataFrame, given: Columns, needed: Sequence[str], reading: Reading) -> pd.DataFrame:
    """The table with our names for the columns that the user named, for the `needed` identifiers, and for `date`."""
    if table.empty:
        raise InputError(f"{source(table)} has no rows below its header.")
    table = columns.renamed(table, given, reading)
    for role in (role for role in (*needed, "date") if role not in given):
        table = _adopt(table, role, ["animal", "id"] if role == "animal" else [role], reading)
    table = reading.keep(table, ~_is_total(table), "total")
    for role in needed:
        if role not in table:
            raise InputError(f"{unknown('column', role, table.columns, source(table))} Name it in columns.")
        identifiers.check_rounding(table, reading, role)
        if reading.options.ignore_case:
            table = table.assign(**{role: cells.recoded(table[role], str.upper)})
    columns.refuse_errors(table, needed, reading)
    return table


def _is_total(table: pd.DataFrame) -> np.ndarray:
    """A row that is labelled so where its time should be; or elsewhere, and has no time."""
    timed = [name for name in table if cells.header(name) in WHEN]
    if not timed:
        return cells.where(table.iloc[:, 0], lambda cell: words.means_total(cell) and "tot" in cell.lower())
    labelled = np.any([cells.where(table[name], words.means_total) for name in table], axis=0)
    return labelled & ~np.any([cells.where(table[name], re.compile(r"\d.{2,}\d").search) for name in timed], axis=0)


def with_time(table: pd.DataFrame, role: str, given: Columns, reading: Reading) -> pd.DataFrame:
    """A `date`, or else the season under the name `role`: from a column, or from the name of the file or sheet."""
    if "date" in table and role not in table and surveys.holds_seasons(table["date"]):
        reading.note(source(table), "the dates, which are years", role)
        return table.rename(columns={"date": role})
    if "date" in table or role in given:
        return table
    theirs = {cells.header(name): name for name in table}
    if role not in table or role == "season":
        if theirs.keys() >= {"year", "month", "day"}:
            return columns.renamed(table, {"date": ["year", "month", "day"]}, reading)
        if theirs.keys() >= {"year", "season"} and not surveys.holds_seasons(table[theirs["season"]]):
            doubt = f"But it also has a column {theirs['season']}"
            reading.guess(source(table), f"the column {theirs['year']}", "the season", doubt, f"columns.{role}")
            return table.rename(columns={theirs["season"]: columns.as_covariate("season"), theirs["year"]: role})
    if role != "season" and role not in theirs and "year" in theirs and surveys.spans_new_year(reading.options):
        doubt = "But a season is named by its January, so an animal marked before New Year would enter a season early"
        reading.guess(
            source(table), f"the column {theirs['year']}", role, doubt, f"animals.columns.{role}, or give dates"
        )
    return _adopt(table, role, [role, "season", "year"], reading)


def _season_from_name(table: pd.DataFrame, one_of_many: bool, reading: Reading) -> pd.DataFrame:
    title = source(table).rpartition(", sheet ")[2]
    years = re.findall(r"(?<!\d)\d{4}(?:[\-–_](?:\d\d){1,2})?(?!\d)", title)
    if len(years) != 1 or not one_of_many:
        raise InputError(
            f"{unknown('column', 'date', table.columns, source(table))} Name the date or season in columns."
        )
    reading.note(source(table), "the name", f"the season {years[0]}")
    return table.assign(season=years[0])


def of_sightings(tables: list[pd.DataFrame], reading: Reading) -> pd.DataFrame:
    """One table from all the files or sheets. A column without a role has `OTHER` before its name."""
    filled = [table for table in tables if len(table)] or tables
    present = {cells.header(name) for table in filled for name in table}
    each = [_of_sightings(table, _with_columns(table, present, reading), len(tables) > 1, reading) for table in filled]
    if len(each) == 1:
        return each[0]
    if len({"date" in table for table in each}) > 1:
        undated = listing(source(table) for table in each if "date" not in table)
        raise InputError(f"{undated} has seasons, but the other files or sheets have dates. Give them all the same.")
    if any("seen" in table for table in each):
        each = [table if "seen" in table else table.assign(seen="1") for table in each]
    for name in dict.fromkeys(name for table in each for name in table if not name.startswith(OTHER)):
        if lacking := [source(table) for table in each if name not in table]:
            cure = f'ignore_columns = ["{name}"], or add the column there'
            reading.guess(listing(lacking, 4), name, "not recorded", "Only the other files or sheets have it", cure)
    placed = [t.astype(object).set_axis(pd.Index([Place(source(t), row) for row in t.index], object)) for t in each]
    joined = pd.concat(placed).fillna("").astype("category")
    joined.attrs = {"source": listing(map(source, each), 3), "infer": True}
    return joined


def _with_columns(table: pd.DataFrame, anywhere: set[str], reading: Reading) -> Columns:
    """The user's columns, less those that only the other files or sheets have."""
    elsewhere = anywhere - {*map(cells.header, table.columns)}
    return {
        role: names
        for role, names in reading.options.columns.items()
        if role in ("animal", *WHEN) or elsewhere.isdisjoint(map(cells.header, names))
    }


def _of_sightings(table: pd.DataFrame, given: Columns, one_of_many: bool, reading: Reading) -> pd.DataFrame:
    options = reading.options
    table = with_time(named(table, given, ["animal"], reading), "season", given, reading)
    if "date" not in table and "season" not in table:
        table = _season_from_name(table, one_of_many, reading)
    settled = {"animal", "date" if "date" in table else "season", *given}
    if "seen" not in options.columns and (whether := _whether_seen(table, reading)):
        table = table.rename(columns={"seen": columns.as_covariate("seen"), whether: "seen"})
        settled.add("seen")
    open_roles = {*BY_SIGHTING, *(() if "date" in table else BY_SEASON)} - settled
    candidates = [name for name in table if cells.header(name) in open_roles]
    found = columns.ours(table[candidates], "sightings", reading, named=options.codes)
    if "first_season" not in settled:
        own = [name for name in table if cells.header(name) == "first_season"]
        found = found.join(columns.ours(table[own], "animals", reading))
        candidates += own
    others = [name for name in table if name not in settled and name not in candidates]
    if others:
        reading.note(source(table), f"the column{'s' if len(others) > 1 else ''} {listing(others)}", "not used")
    used = [name for name in table if name in settled]
    columns.refuse_errors(table, [name for name in used if name not in ("animal", "date")], reading)
    rows = table[used + others].rename(columns={name: OTHER + name for name in others})
    return rows.assign(**{name: found[name] for name in found if name in {*open_roles, "first_season"}})


def _whether_seen(table: pd.DataFrame, reading: Reading) -> str | None:
    """A table may have rows for the animals that were not seen, too, and a column that says which."""
    usual = _WHETHER_SEEN if "date" in table else _WHETHER_SEEN + _WHETHER_CAUGHT
    for name in table.columns.difference(list(reading.options.columns), sort=False):
        if cells.header(name).strip("?_") not in usual:
            continue
        no = cells.where(table[name], lambda cell: words.means_no(cell) or words.among(cell, reading.options.unseen))
        if no.any() or ("date" not in table and cells.where(table[name], words.means_yes).any()):
            reading.note(source(table), f"the column {name}", "whether the animal was seen")
            return str(name)
    return None


def of_effort(table: pd.DataFrame, given: Columns, reading: Reading) -> pd.DataFrame:
    """A table with a row for each season, as our `seasons` table."""
    table = _adopt(table, "field_days", [] if "field_days" in given else ["field_days", "days"], reading)
    for name in (name for name in table if cells.header(name).strip("?_") == "surveyed"):
        table = reading.keep(table, ~cells.where(table[name], words.means_no), "not surveyed")
    return columns.ours(table, "seasons", reading, given)


def of_marking(table: pd.DataFrame, given: Columns, has_statuses: bool, reading: Reading) -> pd.DataFrame:
    """The table of marked animals, with `date` or `first_season`. `has_statuses` speaks of the resightings."""
    table = named(table, given, ["animal"], reading)
    table = _adopt(table, "first_season", [] if "first_season" in given else ["first_season"], reading)
    table = with_time(table, "first_season", given, reading)
    if "date" not in table and "first_season" not in table:
        raise InputError(f"{source(table)} needs the date of marking, or first_season. Name it in animals.columns.")
    at_entry = [name for name in table if cells.header(name) in BY_SIGHTING]
    for name in (name for name in at_entry if cells.header(name) == "status" and "status" not in given):
        own = table[name].unique().tolist()
        of_today = any(words.key(cell) in _OF_TODAY or words.means_dead(cell) for cell in own)
        if of_today or not (has_statuses or "status" in reading.options.codes or {*map(words.key, own)} & {*BREEDING}):
            doubt = "These may be today's statuses, and not those at marking"
            cure = f'animals.columns.status = "{name}", or ignore_columns = ["{name}"]'
            reading.guess(
                source(table), f"the column {name}", f"the covariate {columns.as_covariate(name)}", doubt, cure
            )
            table = table.rename(columns={name: columns.as_covariate(name)})
    at_entry = [name for name in at_entry if name in table]
    listed = {*given, *reading.options.codes}
    entry = columns.ours(table[at_entry], "sightings", reading, named=listed)
    rest = columns.ours(table.drop(columns=[*at_entry, "date"], errors="ignore"), "animals", reading, named=listed)
    return rest.assign(**entry, **({"date": table["date"]} if "date" in table else {}))


def decoded(rows: pd.DataFrame, names: Sequence[str], reading: Reading) -> pd.DataFrame:
    """Translate the user's codes in these columns, and type those that describe a sighting."""
    codes, rows = reading.options.codes, rows.copy(deep=False)
    for name in (name for name in names if name in rows):
        if name in codes:
            rows[name] = _translated(rows, name, reading)
        if name in (*BY_SIGHTING, *BY_SEASON):
            rows[name] = schema.read_field(rows, name, schema.fields("sightings")[name], reading.faults)
    return rows


def _translated(rows: pd.DataFrame, name: str, reading: Reading) -> pd.Series:
    given = reading.options.codes[name]
    meanings = {cells.code(code): cells.text(value) for code, value in given.items()}
    if name == "animal":  # identifiers that are not listed stand for themselves
        return cells.recoded(rows[name], lambda cell: meanings.get(cells.code(cell), cell))
    for code, value in given.items():
        reading.note(source(rows), f"the {name} '{code}'", cells.text(value) or "not recorded", "codes")
    meanings = {blank.lower(): "" for blank in schema.missing_values()} | meanings
    values, unread = cells.convert(
        rows[name], lambda code: meanings[cells.code(code) if cells.code(code) in meanings else "*"], (), "str"
    )
    cure = f'Add it to codes.{name}, which has {listing(given)}. "*" stands for all other codes.'
    reading.faults.flag("Unknown code", rows, unread, lambda row: f"{name} is '{row[name]}'", cure)
    return values
