"""The reader for a sheet with a row for each capture history.

The histories are in one column, as in RMark's `ch`, or in a column for each season. The sheet may
have no header. Its other columns are identifiers, frequencies and covariates.
"""

import re

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, plural
from resight.io.columns import identifiers, recognition
from resight.io.columns.recognition import IDENTIFIER_NAMES, TIME_NAMES
from resight.io.files import headers
from resight.io.histories import season_columns
from resight.io.histories.capture_histories import Histories, read_frequencies, split_histories
from resight.io.histories.frequency_column import find_frequency_column
from resight.io.histories.season_columns import Occasions, could_be_code
from resight.io.histories.totals import set_aside_totals
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.faults import source


def read(sheet: pd.DataFrame, context: ReadContext) -> Histories:
    """Return the capture histories in a sheet."""
    file = source(sheet)
    table, has_header = _read_table(sheet, context)
    table = _name_columns(table, has_header, context)
    table = set_aside_totals(table, context)
    if table.empty:
        raise InputError(f"{file} has no histories below its header.")
    table, frequency = _take_frequencies(table, has_header, context)

    in_one_column = _has_ch_column(table, context)
    if in_one_column:
        occasions = Occasions(["ch"])
    else:
        occasions = season_columns.choose_occasions(table, has_header, context)
    names = occasions.names
    subject = f"the {plural(len(names), 'column')} {listing(names, 4)}"
    context.note(file, subject, "the histories", setting="season_columns")
    recognition.flag_spreadsheet_errors(table, [*names, "animal"], context)
    context.faults.raise_any()

    rows = _read_covariates(table.drop(columns=names), context)
    if in_one_column:
        return Histories(rows, split_histories(table, table["ch"], context), frequency)
    codes = table[names].to_numpy(str)
    return Histories(rows, codes, frequency, seasons=occasions.seasons, columns=names)


def _read_table(sheet: pd.DataFrame, context: ReadContext) -> tuple[pd.DataFrame, bool]:
    """Return the table in a sheet, and whether it has a header."""
    user_columns = context.options.columns
    expected = headers.study_names(context.options).difference(TIME_NAMES)
    first_row = headers.find_header(sheet, expected)
    has_header = _is_header(sheet, first_row, context)
    if has_header:
        table = headers.table_below(sheet, first_row, user_columns, context)
    else:
        untitled = _set_aside_titles(sheet, first_row, context)
        table = headers.table_below(untitled, None, user_columns, context)
    if table.empty or table.columns.duplicated().any():
        raise InputError(
            f"{source(sheet)} needs rows of data, under a header that names no column twice."
        )
    return table, has_header


def _is_header(sheet: pd.DataFrame, position: int, context: ReadContext) -> bool:
    """Return whether the row at this position names the columns, and is not itself a history."""
    if context.options.header is not None:
        return context.options.header
    row = [cell for cell in sheet.iloc[position] if cell]
    if not all(map(could_be_code, row)):
        return True
    # A row of codes is a header only if they are all different seasons, and none is 0.
    seasons = season_columns.largest_set(row)
    if len(seasons) < len(row) or min(seasons.values(), default=0) == 0:
        return False
    codes_below = season_columns.codes_in(sheet.iloc[position + 1 :], sheet.columns)
    if all(vocabulary.word_key(cell) in codes_below for cell in row):
        context.guess(
            source(sheet),
            subject=f"row {sheet.index[position]}",
            read_as="the header",
            doubt="But it could be a history like the others",
            cure="header = true, or false",
        )
    return True


def _set_aside_titles(sheet: pd.DataFrame, history_row: int, context: ReadContext) -> pd.DataFrame:
    """Return a sheet that has no header, without the titles above the history at this position."""
    is_all_codes = sheet.iloc[:history_row].astype(object).map(could_be_code).all(axis=1)
    title_rows = np.flatnonzero(~is_all_codes)
    start = title_rows[-1] + 1 if len(title_rows) else 0
    context.audit.rows_read += start
    context.audit.put_aside(source(sheet), sheet.index[:start], "above the first history")
    return sheet.iloc[start:]


def _name_columns(table: pd.DataFrame, has_header: bool, context: ReadContext) -> pd.DataFrame:
    """Return the table with our names for `ch`, `animal` and the columns that the user named."""
    if not has_header and table.shape[1] == 1:
        table = table.set_axis(["ch"], axis=1)
    table = recognition.apply_user_columns(table, context.options.columns, context)
    table = table.rename(columns={name: "ch" for name in table if cells.name_key(name) == "ch"})
    if "animal" in context.options.columns:
        return table

    candidates = [name for name in table if cells.name_key(name) in IDENTIFIER_NAMES]
    if not candidates:
        return table
    # "animal" is preferred to "id", but a column that repeats no value is preferred to either.
    candidates.sort(key=cells.name_key)
    without_repeats = [name for name in candidates if table[name].is_unique]
    chosen = (without_repeats or candidates)[0]
    context.note(source(table), f"the column {chosen}", "animal")
    new_names = {chosen: "animal"}
    for name in candidates:
        if name != chosen and cells.name_key(name) == "animal":
            new_names[name] = recognition.covariate_name(name)
    return table.rename(columns=new_names)


def _take_frequencies(
    table: pd.DataFrame, has_header: bool, context: ReadContext
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table without any column of frequencies, and each history's number of animals."""
    name = find_frequency_column(table, has_header, context)
    if not name:
        return table, np.ones(len(table), int)
    context.note(
        source(table),
        subject=f"the column {name}",
        read_as="the number of animals with each history",
        setting="frequency",
    )
    frequency = read_frequencies(table, table[name], context.faults)
    return table.drop(columns=name), frequency


def _has_ch_column(table: pd.DataFrame, context: ReadContext) -> bool:
    """Return whether the column `ch` holds the histories.

    Beside a column for each season, it may hold initials or cantons. Those have no digits, where
    histories have a zero somewhere.
    """
    if "ch" not in table or context.options.season_columns:
        return False
    if not season_columns.find_sets(table.columns):
        return True
    return bool(cells.where(table["ch"], re.compile(r"\d").search).any())


def _read_covariates(table: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the columns that describe the animals, after checking any identifiers among them."""
    rows = recognition.recognise_fields(
        table, "animals", context, named_by_user=context.options.columns
    )
    if "animal" in rows:
        identifiers.check_rounding(rows, context)
        identifiers.warn_of_look_alikes(rows, context, loosely=False)
    return rows
