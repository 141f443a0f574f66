"""What each column is, in a table with a row for each sighting and in the tables that go with it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, plural, unknown
from resight.io.columns import identifiers, surveys
from resight.io.columns import recognition as columns
from resight.io.columns.recognition import Columns
from resight.io.read_context import Reading
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.faults import Place, source

BY_SIGHTING = ("status", "tags", "left_tag", "right_tag", "tags_released")
BY_SEASON = ("days_seen", "observations", "breeder_observations", "birth")
BREEDING = ["breeder", "probable", "nonbreeder"]  # the strongest first
WHEN = ("date", "season", "year")
OTHER = "other: "  # opens the name of a column that has no role
_WHETHER_SEEN = ("seen", "detected", "sighted", "observed", "present", "encountered")
# in a dated row, these may say only how
_WHETHER_CAUGHT = ("captured", "caught", "capture", "detection", "resighted")
_YEAR_OR_DATE = re.compile(r"\d.{2,}\d")
# 1998, 1997-98 or 1997_1998
_SEASON_IN_NAME = re.compile(r"(?<!\d)\d{4}(?:[\-–_](?:\d\d){1,2})?(?!\d)")
_OF_TODAY = {
    "active",
    "inactive",
    "alive",
    "living",
    "live",
    "missing",
    "lost",
    "present",
    "absent",
    "retired",
    "gone",
}


def expected_names(named: Columns) -> set[str]:
    """The names by which the header of such a table is known: ours, and those that the user gave."""
    return {cells.header(name) for names in named.values() for name in names} | {"animal", *WHEN}


def time_column(rows: pd.DataFrame) -> str:
    """The column that says most exactly when each row was recorded."""
    return "date" if "date" in rows else "season"


def _adopt(table: pd.DataFrame, role: str, names: Sequence[str], reading: Reading) -> pd.DataFrame:
    """Give a role that is still open to the first of these columns that the table has."""
    theirs = {cells.header(name): name for name in table}
    name = next((theirs[name] for name in names if name in theirs), None)
    if name is None:
        return table
    reading.note(source(table), f"the column {name}", role)
    return table.rename(columns={name: role})


def named(
    table: pd.DataFrame, given: Columns, needed: Sequence[str], reading: Reading
) -> pd.DataFrame:
    """The table with our names for the columns that the user named, for the `needed` identifiers,
    and for `date`.
    """
    if table.empty:
        raise InputError(f"{source(table)} has no rows below its header.")
    table = columns.renamed(table, given, reading)
    for role in (*needed, "date"):
        if role not in given:
            table = _adopt(table, role, ["animal", "id"] if role == "animal" else [role], reading)
    table = reading.keep(table, ~_is_total(table), "total")
    for role in needed:
        if role not in table:
            raise InputError(
                f"{unknown('column', role, table.columns, source(table))} Name it in columns."
            )
        identifiers.check_rounding(table, reading, role)
        if reading.options.ignore_case:
            table = table.assign(**{role: cells.recoded(table[role], str.upper)})
    columns.refuse_errors(table, needed, reading)
    return table


def _is_total(table: pd.DataFrame) -> np.ndarray:
    """A row that is labelled so where its time should be; or elsewhere, and has no time."""
    timed = [name for name in table if cells.header(name) in WHEN]
    if not timed:
        return cells.where(
            table.iloc[:, 0], lambda cell: words.means_total(cell) and "tot" in cell.lower()
        )
    labelled = np.any([cells.where(table[name], words.means_total) for name in table], axis=0)
    has_time = np.any([cells.where(table[name], _YEAR_OR_DATE.search) for name in timed], axis=0)
    return labelled & ~has_time


def with_time(table: pd.DataFrame, role: str, given: Columns, reading: Reading) -> pd.DataFrame:
    """A `date`, or else the season under the name `role`: from a column, or from the name of the
    file or sheet.
    """
    if "date" in table and role not in table and surveys.holds_seasons(table["date"]):
        reading.note(source(table), "the dates, which are years", role)
        return table.rename(columns={"date": role})
    if "date" in table or role in given:
        return table
    theirs = {cells.header(name): name for name in table}
    if role not in table or role == "season":
        if theirs.keys() >= {"year", "month", "day"}:
            return columns.renamed(table, {"date": ["year", "month", "day"]}, reading)
        if theirs.keys() >= {"year", "season"} and not surveys.holds_seasons(
            table[theirs["season"]]
        ):
            doubt = f"But it also has a column {theirs['season']}"
            reading.guess(
                source(table),
                f"the column {theirs['year']}",
                "the season",
                doubt,
                f"columns.{role}",
            )
            return table.rename(
                columns={theirs["season"]: columns.as_covariate("season"), theirs["year"]: role}
            )
    if (
        role != "season"
        and role not in theirs
        and "year" in theirs
        and surveys.spans_new_year(reading.options)
    ):
        doubt = (
            "But a season is named by its January, so an animal marked before New Year would "
            "enter a season early"
        )
        cure = f"animals.columns.{role}, or give dates"
        reading.guess(source(table), f"the column {theirs['year']}", role, doubt, cure)
    return _adopt(table, role, [role, "season", "year"], reading)


def _season_from_name(table: pd.DataFrame, one_of_many: bool, reading: Reading) -> pd.DataFrame:
    """People keep a file or a sheet for each year, and then write the year only in its name."""
    title = source(table).rpartition(", sheet ")[2]
    years = _SEASON_IN_NAME.findall(title)
    if len(years) != 1 or not one_of_many:
        raise InputError(
            f"{unknown('column', 'date', table.columns, source(table))} Name the date or season "
            "in columns."
        )
    reading.note(source(table), "the name", f"the season {years[0]}")
    return table.assign(season=years[0])


def of_sightings(tables: list[pd.DataFrame], reading: Reading) -> pd.DataFrame:
    """One table from all the files or sheets.

    A column without a role has `OTHER` before its name.
    """
    filled = [table for table in tables if len(table)] or tables
    present = {cells.header(name) for table in filled for name in table}
    one_of_many = len(tables) > 1
    each = [
        _of_sightings(table, _with_columns(table, present, reading), one_of_many, reading)
        for table in filled
    ]
    return each[0] if len(each) == 1 else _joined(each, reading)


def _joined(tables: list[pd.DataFrame], reading: Reading) -> pd.DataFrame:
    """Several tables of sightings as one, whose rows are labelled by file and number."""
    undated = [source(table) for table in tables if "date" not in table]
    if 0 < len(undated) < len(tables):
        raise InputError(
            f"{listing(undated)} has seasons, but the other files or sheets have dates. Give them "
            "all the same."
        )
    if any("seen" in table for table in tables):
        tables = [table if "seen" in table else table.assign(seen="1") for table in tables]
    with_roles = dict.fromkeys(
        name for table in tables for name in table if not name.startswith(OTHER)
    )
    for name in with_roles:
        if lacking := [source(table) for table in tables if name not in table]:
            cure = f'ignore_columns = ["{name}"], or add the column there'
            reading.guess(
                listing(lacking, 4),
                name,
                "not recorded",
                "Only the other files or sheets have it",
                cure,
            )
    joined = pd.concat([_placed(table) for table in tables]).fillna("").astype("category")
    joined.attrs = {"source": listing(map(source, tables), 3), "infer": True}
    return joined


def _placed(table: pd.DataFrame) -> pd.DataFrame:
    places = [Place(source(table), row) for row in table.index]
    return table.astype(object).set_axis(pd.Index(places, object))


def _with_columns(table: pd.DataFrame, anywhere: set[str], reading: Reading) -> Columns:
    """The user's columns, less those that only the other files or sheets have."""
    elsewhere = anywhere - {cells.header(name) for name in table}
    kept = {name: [name] for name in reading.options.by_season}
    if ours := [
        name for name in kept if name in (*schema.fields("sightings"), *WHEN, "comment", "seen")
    ]:
        raise InputError(
            f"by_season is for columns of your own, and {listing(ours)} is read already. Leave it "
            "out."
        )
    return {
        role: names
        for role, names in (kept | reading.options.columns).items()
        if role in ("animal", *WHEN) or elsewhere.isdisjoint(map(cells.header, names))
    }


def _of_sightings(
    table: pd.DataFrame, given: Columns, one_of_many: bool, reading: Reading
) -> pd.DataFrame:
    """One file's rows.

    A column has a role if the user gave it one, or if its name and cells are ours.
    """
    options = reading.options
    table = with_time(named(table, given, ["animal"], reading), "season", given, reading)
    if "date" not in table and "season" not in table:
        table = _season_from_name(table, one_of_many, reading)
    settled = {"animal", time_column(table), *given}
    if options.visits and "date" not in table:
        table = (
            table
            if "visit" in given
            else _adopt(table, "visit", ["visit", "occasion", "survey"], reading)
        )
        settled.add("visit")
    if options.visits and "lost" not in given:
        table = _adopt(table, "lost", ["lost"], reading)
        settled.add("lost")
    if "seen" not in options.columns and (whether := _whether_seen(table, reading)):
        table = table.rename(columns={"seen": columns.as_covariate("seen"), whether: "seen"})
        settled.add("seen")

    # one day's row has no season's totals
    possible = BY_SIGHTING if "date" in table else BY_SIGHTING + BY_SEASON
    open_roles = set(possible) - settled
    candidates = [name for name in table if cells.header(name) in open_roles]
    found = columns.ours(table[candidates], "sightings", reading, named=options.codes)
    if "first_season" not in settled:
        own = [name for name in table if cells.header(name) == "first_season"]
        found = found.join(columns.ours(table[own], "animals", reading))
        candidates += own

    others = [name for name in table if name not in settled and name not in candidates]
    if others:
        reading.note(
            source(table), f"the {plural(len(others), 'column')} {listing(others)}", "not used"
        )
    used = [name for name in table if name in settled]
    columns.refuse_errors(table, [name for name in used if name not in ("animal", "date")], reading)
    rows = table[used + others].rename(columns={name: OTHER + name for name in others})
    return rows.assign(
        **{name: found[name] for name in found if name in {*open_roles, "first_season"}}
    )


def _whether_seen(table: pd.DataFrame, reading: Reading) -> str | None:
    """A table may have rows for the animals that were not seen, too, and a column that says which."""
    usual = _WHETHER_SEEN if "date" in table else _WHETHER_SEEN + _WHETHER_CAUGHT
    for name in table.columns.difference(list(reading.options.columns), sort=False):
        if cells.header(name).strip("?_") not in usual:
            continue
        no = cells.where(
            table[name],
            lambda cell: words.means_no(cell) or words.among(cell, reading.options.unseen),
        )
        if no.any() or ("date" not in table and cells.where(table[name], words.means_yes).any()):
            reading.note(source(table), f"the column {name}", "whether the animal was seen")
            return str(name)
    return None


def of_effort(table: pd.DataFrame, given: Columns, reading: Reading) -> pd.DataFrame:
    """A table with a row for each season, as our `seasons` table."""
    if "field_days" not in given:
        table = _adopt(table, "field_days", ["field_days", "days"], reading)
    return columns.ours(table, "seasons", reading, given)


def surveyed(effort: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Without the seasons, or the days, that a column `surveyed` says had no field work."""
    for name in effort.columns:
        if cells.header(name).strip("?_") == "surveyed":
            effort = reading.keep(
                effort, ~cells.where(effort[name], words.means_no), "not surveyed"
            )
    return effort


def of_marking(
    table: pd.DataFrame, given: Columns, has_statuses: bool, reading: Reading
) -> pd.DataFrame:
    """The table of marked animals, with `date` or `first_season`.

    `has_statuses` speaks of the resightings.
    """
    table = named(table, given, ["animal"], reading)
    if "first_season" not in given:
        table = _adopt(table, "first_season", ["first_season"], reading)
    table = with_time(table, "first_season", given, reading)
    if "date" not in table and "first_season" not in table:
        raise InputError(
            f"{source(table)} needs the date of marking, or first_season. Name it in "
            "animals.columns."
        )
    if "status" not in given:
        table = _with_todays_status_apart(table, has_statuses, reading)
    kept = {cells.header(name): name for name in reading.options.by_season}
    table = table.rename(columns=lambda name: kept.get(cells.header(name), name))
    at_entry = [name for name in table if cells.header(name) in BY_SIGHTING]
    listed = {*given, *reading.options.codes}
    entry = columns.ours(table[at_entry], "sightings", reading, named=listed)
    rest = columns.ours(
        table.drop(columns=[*at_entry, "date"], errors="ignore"), "animals", reading, named=listed
    )
    marked = rest.assign(**entry)
    return marked.assign(date=table["date"]) if "date" in table else marked


def _with_todays_status_apart(
    table: pd.DataFrame, has_statuses: bool, reading: Reading
) -> pd.DataFrame:
    """A register often says how each animal stands now.

    That becomes a covariate, and not its state at marking.
    """
    for name in table.columns:
        if cells.header(name) != "status":
            continue
        own = table[name].unique().tolist()
        of_today = any(words.key(cell) in _OF_TODAY or words.means_dead(cell) for cell in own)
        of_breeding = any(words.key(cell) in BREEDING for cell in own)
        like_states = has_statuses or of_breeding or "status" in reading.options.codes
        if of_today or not like_states:
            covariate = columns.as_covariate(name)
            doubt = "These may be today's statuses, and not those at marking"
            cure = f'animals.columns.status = "{name}", or ignore_columns = ["{name}"]'
            reading.guess(
                source(table), f"the column {name}", f"the covariate {covariate}", doubt, cure
            )
            table = table.rename(columns={name: covariate})
    return table


def decoded(rows: pd.DataFrame, names: Sequence[str], reading: Reading) -> pd.DataFrame:
    """Translate the user's codes in these columns, and type those that describe a sighting."""
    codes, rows = reading.options.codes, rows.copy(deep=False)
    for name in names:
        if name not in rows:
            continue
        if name in codes:
            rows[name] = _translated(rows, name, reading)
        if name in (*BY_SIGHTING, *BY_SEASON):
            rows[name] = schema.read_field(
                rows, name, schema.fields("sightings")[name], reading.faults
            )
    return rows


def _translated(rows: pd.DataFrame, name: str, reading: Reading) -> pd.Series:
    given = reading.options.codes[name]
    meanings = {cells.code(code): cells.text(value) for code, value in given.items()}
    if name == "animal":  # identifiers that are not listed stand for themselves
        return cells.recoded(rows[name], lambda cell: meanings.get(cells.code(cell), cell))
    for code, value in given.items():
        reading.note(
            source(rows), f"the {name} '{code}'", cells.text(value) or "not recorded", "codes"
        )
    meanings = {blank.lower(): "" for blank in schema.missing_values()} | meanings

    def translate(cell: str) -> str:
        """Its own meaning, or else that of "*". With neither, the KeyError marks the cell as
        unread.
        """
        code = cells.code(cell)
        return meanings[code] if code in meanings else meanings["*"]

    values, unread = cells.convert(rows[name], translate, (), "str")
    cure = f'Add it to codes.{name}, which has {listing(given)}. "*" stands for all other codes.'
    reading.faults.flag("Unknown code", rows, unread, lambda row: f"{name} is '{row[name]}'", cure)
    return values
