"""Giving roles to the columns of rows of sightings, and to those of their side tables.

A *role* is the name under which the reader uses a column, such as "animal", "date" or "status". A
column has one if the user gave it one in `columns`, or if both its name and its cells are ours.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, plural, unknown
from resight.io.columns import identifiers, recognition, surveys
from resight.io.columns.recognition import IDENTIFIER_NAMES, TIME_NAMES, UserColumns
from resight.io.read_context import ReadContext
from resight.study import cells, schema, vocabulary
from resight.study.faults import Place, source

# The fields of `sightings` that a single sighting can record, and those that total a whole season.
SIGHTING_FIELDS = ("status", "tags", "left_tag", "right_tag", "tags_released")
SEASON_TOTAL_FIELDS = ("days_seen", "observations", "breeder_observations", "birth")
BREEDING_STATUSES = ["breeder", "probable", "nonbreeder"]  # the strongest first

_NAMES_FOR_SEEN = ("seen", "detected", "sighted", "observed", "present", "encountered")
# In a dated row, a column with one of these names may say only how the animal was met.
_NAMES_FOR_CAUGHT = ("captured", "caught", "capture", "detection", "resighted")
_YEAR_OR_DATE = re.compile(r"\d.{2,}\d")
_SEASON_IN_TITLE = re.compile(r"(?<!\d)\d{4}(?:[\-–_](?:\d\d){1,2})?(?!\d)")  # 1998, or 1997-98


def time_column(rows: pd.DataFrame) -> str:
    """Return the role that says most exactly when each row was recorded."""
    return "date" if "date" in rows else "season"


def adopt_column(
    table: pd.DataFrame, role: str, candidates: Sequence[str], context: ReadContext
) -> pd.DataFrame:
    """Return the table with a role given to the first of the `candidates` that it has, if any."""
    spellings = cells.names_by_key(table.columns)
    for candidate in candidates:
        if candidate in spellings:
            name = spellings[candidate]
            context.note(source(table), f"the column {name}", role)
            return table.rename(columns={name: role})
    return table


def assign_basic_roles(
    table: pd.DataFrame,
    user_columns: UserColumns,
    identifier_roles: Sequence[str],
    context: ReadContext,
) -> pd.DataFrame:
    """Return the table with the user's roles, the `identifier_roles` and any `date` assigned.

    Each of the `identifier_roles` must be there. Rows of totals are set aside.
    """
    if table.empty:
        raise InputError(f"{source(table)} has no rows below its header.")
    table = recognition.apply_user_columns(table, user_columns, context)
    for role in (*identifier_roles, "date"):
        if role not in user_columns:
            candidates = IDENTIFIER_NAMES if role == "animal" else (role,)
            table = adopt_column(table, role, candidates, context)
    table = context.set_aside(table, _is_total(table), "total")

    for role in identifier_roles:
        if role not in table:
            error = unknown("column", role, table.columns, place=source(table))
            raise InputError(f"{error} Name it in columns.")
        identifiers.check_rounding(table, context, column=role)
        if context.options.ignore_case:
            table = table.assign(**{role: cells.recode(table[role], str.upper)})
    recognition.flag_spreadsheet_errors(table, identifier_roles, context)
    return table


def _is_total(table: pd.DataFrame) -> np.ndarray:
    """Return the rows that have a label such as "Total", and no year or date.

    In a table with no column of times, the first cell must hold that very word.
    """
    time_columns = [name for name in table if cells.name_key(name) in TIME_NAMES]
    if not time_columns:
        return cells.where(
            table.iloc[:, 0], lambda cell: vocabulary.means_total(cell) and "tot" in cell.lower()
        )
    labels = [cells.where(table[name], vocabulary.means_total) for name in table]
    times = [cells.where(table[name], _YEAR_OR_DATE.search) for name in time_columns]
    return np.any(labels, axis=0) & ~np.any(times, axis=0)


def assign_time(
    table: pd.DataFrame, season_role: str, user_columns: UserColumns, context: ReadContext
) -> pd.DataFrame:
    """Return the table with a `date`, or else a column of seasons, if its columns give either.

    `season_role` is "season", or "first_season" in a table of marked animals.
    """
    file = source(table)
    if "date" in table and season_role not in table and surveys.holds_seasons(table["date"]):
        context.note(file, "the dates, which are years", season_role)
        return table.rename(columns={"date": season_role})
    if "date" in table or season_role in user_columns:
        return table

    spellings = cells.names_by_key(table.columns)
    year = spellings.get("year")
    season = spellings.get("season")
    if year and (season_role == "season" or season_role not in table):
        if "month" in spellings and "day" in spellings:
            date_parts = {"date": ["year", "month", "day"]}
            return recognition.apply_user_columns(table, date_parts, context)
        if season and not surveys.holds_seasons(table[season]):  # such as "spring"
            context.guess(
                file,
                subject=f"the column {year}",
                read_as="the season",
                doubt=f"But it also has a column {season}",
                cure=f"columns.{season_role}",
            )
            new_names = {season: recognition.covariate_name("season"), year: season_role}
            return table.rename(columns=new_names)

    is_marking_year = year and season_role != "season" and season_role not in spellings
    if is_marking_year and surveys.spans_new_year(context.options):
        context.guess(
            file,
            subject=f"the column {year}",
            read_as=season_role,
            doubt="But a season is named by its January, so an animal marked before New Year would "
            "enter a season early",
            cure=f"animals.columns.{season_role}, or give dates",
        )
    return adopt_column(table, season_role, [season_role, "season", "year"], context)


def read_sightings(tables: list[pd.DataFrame], context: ReadContext) -> pd.DataFrame:
    """Return the rows of all the files or sheets as one table, whose columns have their roles.

    A column with no role is kept under its `recognition.unused_name`.
    """
    _check_by_season(context)
    filled_tables = [table for table in tables if len(table)] or tables
    all_keys: set[str] = set()
    for table in filled_tables:
        all_keys.update(cells.names_by_key(table.columns))

    with_roles = []
    for table in filled_tables:
        user_columns = _user_columns_for(table, all_keys, context)
        table = assign_basic_roles(table, user_columns, ["animal"], context)
        table = assign_time(table, "season", user_columns, context)
        if "date" not in table and "season" not in table:
            table = _add_season_from_title(table, len(tables) > 1, context)
        with_roles.append(_assign_other_roles(table, user_columns, context))
    return with_roles[0] if len(with_roles) == 1 else _join_tables(with_roles, context)


def _check_by_season(context: ReadContext) -> None:
    """Raise an error if the setting `by_season` names a column that has a role of its own."""
    reserved = {*schema.fields("sightings"), *TIME_NAMES, "comment", "seen"}
    if clashing := [name for name in context.options.by_season if name in reserved]:
        raise InputError(
            f"by_season is for columns of your own, and {listing(clashing)} is read already. Leave "
            "it out."
        )


def _user_columns_for(table: pd.DataFrame, all_keys: set[str], context: ReadContext) -> UserColumns:
    """Return the user's columns, without those that only the other files or sheets have.

    `all_keys` has the names in any of them. Who and when must be in every one.
    """
    only_elsewhere = all_keys.difference(cells.names_by_key(table.columns))
    requested = {name: [name] for name in context.options.by_season} | context.options.columns
    return {
        role: names
        for role, names in requested.items()
        if role in ("animal", *TIME_NAMES) or only_elsewhere.isdisjoint(map(cells.name_key, names))
    }


def _add_season_from_title(
    table: pd.DataFrame, is_one_of_many: bool, context: ReadContext
) -> pd.DataFrame:
    """Return the table with the season that the name of its file or sheet gives.

    People keep a file or a sheet for each year, and then write the year only in its name.
    """
    seasons = _SEASON_IN_TITLE.findall(table.attrs["title"])
    if len(seasons) != 1 or not is_one_of_many:
        error = unknown("column", "date", table.columns, place=source(table))
        raise InputError(f"{error} Name the date or season in columns.")
    context.note(source(table), "the name", f"the season {seasons[0]}")
    return table.assign(season=seasons[0])


def _assign_other_roles(
    table: pd.DataFrame, user_columns: UserColumns, context: ReadContext
) -> pd.DataFrame:
    """Return one file's sightings, which say who and when, with the other columns sorted out."""
    table, settled = _assign_survey_roles(table, user_columns, context)

    # One day's row has no totals for a season.
    fields = SIGHTING_FIELDS if "date" in table else SIGHTING_FIELDS + SEASON_TOTAL_FIELDS
    open_fields = {*fields, "first_season"} - settled
    candidates = [name for name in table if cells.name_key(name) in open_fields]
    of_animal = [name for name in candidates if cells.name_key(name) == "first_season"]
    of_sighting = [name for name in candidates if name not in of_animal]
    recognised = recognition.recognise_fields(
        table[of_sighting], "sightings", context, named_by_user=context.options.codes
    )
    recognised = recognised.join(recognition.recognise_fields(table[of_animal], "animals", context))

    used = [name for name in table if name in settled]
    unused = [name for name in table if name not in settled and name not in candidates]
    if unused:
        subject = f"the {plural(len(unused), 'column')} {listing(unused)}"
        context.note(source(table), subject, "not used")
    # Errors among the identifiers and the dates are reported where those are read.
    unchecked = [name for name in used if name not in ("animal", "date")]
    recognition.flag_spreadsheet_errors(table, unchecked, context)

    rows = table[used + unused]
    rows = rows.rename(columns={name: recognition.unused_name(name) for name in unused})
    return rows.assign(**{name: recognised[name] for name in recognised if name in open_fields})


def _assign_survey_roles(
    table: pd.DataFrame, user_columns: UserColumns, context: ReadContext
) -> tuple[pd.DataFrame, set[str]]:
    """Return the table with any `visit`, `lost` and `seen`, and all the roles that are settled."""
    options = context.options
    settled = {"animal", time_column(table), *user_columns}
    if options.visits and "date" not in table:
        if "visit" not in user_columns:
            table = adopt_column(table, "visit", ["visit", "occasion", "survey"], context)
        settled.add("visit")
    if options.visits and "lost" not in user_columns:
        table = adopt_column(table, "lost", ["lost"], context)
        settled.add("lost")
    if "seen" not in options.columns and (name := _find_seen_column(table, context)):
        context.note(source(table), f"the column {name}", "whether the animal was seen")
        table = table.rename(columns={"seen": recognition.covariate_name("seen"), name: "seen"})
        settled.add("seen")
    return table, settled


def _find_seen_column(table: pd.DataFrame, context: ReadContext) -> str | None:
    """Return the column that says whether the animal was seen, in a table with rows for misses."""
    is_dated = "date" in table
    usual_names = _NAMES_FOR_SEEN if is_dated else _NAMES_FOR_SEEN + _NAMES_FOR_CAUGHT
    for name in table.columns:
        if name in context.options.columns or recognition.heading_key(name) not in usual_names:
            continue
        if says_unseen(table[name], context).any():
            return str(name)
        if not is_dated and cells.where(table[name], vocabulary.means_yes).any():
            return str(name)
    return None


def says_unseen(column: pd.Series, context: ReadContext) -> np.ndarray:
    """Return which cells of a column are a no, or are listed in the setting `unseen`."""
    unseen = context.options.unseen
    return cells.where(
        column, lambda cell: vocabulary.means_no(cell) or vocabulary.is_listed(cell, unseen)
    )


def _join_tables(tables: list[pd.DataFrame], context: ReadContext) -> pd.DataFrame:
    """Return several tables of sightings as one, whose index is each row's `Place`."""
    undated = [source(table) for table in tables if "date" not in table]
    if 0 < len(undated) < len(tables):
        raise InputError(
            f"{listing(undated)} has seasons, but the other files or sheets have dates. Give them "
            "all the same."
        )
    if any("seen" in table for table in tables):
        tables = [table if "seen" in table else table.assign(seen="1") for table in tables]
    _warn_of_missing_roles(tables, context)

    placed = []
    for table in tables:
        places = [Place(source(table), row) for row in table.index]
        placed.append(table.astype(object).set_axis(pd.Index(places, object)))
    joined = pd.concat(placed).fillna("").astype("category")
    joined.attrs = {"source": listing(map(source, tables), 3), "from_reader": True}
    return joined


def _warn_of_missing_roles(tables: list[pd.DataFrame], context: ReadContext) -> None:
    """Warn of each role that some of the tables have, and others lack."""
    roles = []
    for table in tables:
        roles += [name for name in table if not recognition.is_unused(name)]
    for role in dict.fromkeys(roles):
        if lacking := [source(table) for table in tables if role not in table]:
            context.guess(
                listing(lacking, 4),
                subject=role,
                read_as="not recorded",
                doubt="Only the other files or sheets have it",
                cure=f'ignore_columns = ["{role}"], or add the column there',
            )
