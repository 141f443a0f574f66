"""Finding a sheet's header, and turning the rows below it into a table."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from resight.io.columns import recognition
from resight.io.columns.recognition import (
    FREQUENCY_NAMES,
    IDENTIFIER_NAMES,
    TIME_NAMES,
    UserColumns,
)
from resight.io.files import decimals
from resight.io.options import Options
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source

MAX_HEADER_ROW = 40  # the header is sought in so many rows at the top
_MIN_FULLNESS = 0.7  # of a header that has no expected name, as a share of the fullest row


def expected_names(user_columns: UserColumns) -> set[str]:
    """Return the names that show the header of rows of sightings, or of a side table."""
    names = {"animal", *TIME_NAMES}
    for file_names in user_columns.values():
        names.update(map(cells.name_key, file_names))
    return names


def study_names(options: Options) -> set[str]:
    """Return the names that show the header of a sheet of either sightings or histories."""
    return expected_names(options.columns) | {"ch", *FREQUENCY_NAMES, *IDENTIFIER_NAMES}


def find_header(sheet: pd.DataFrame, expected: Collection[str]) -> int:
    """Return the position of the row with most `expected` names, or else of the first full row."""
    top = sheet.head(MAX_HEADER_ROW).astype(object)
    n_expected = top.map(lambda cell: cells.name_key(cell) in expected).sum(axis=1)
    n_filled = (top != "").sum(axis=1)
    if n_expected.any():
        # A title may have as many of the names, so the fullest such row is taken.
        has_most = n_expected == n_expected.max()
        return int(n_filled.where(has_most, 0).argmax())
    is_full = n_filled >= n_filled.max() * _MIN_FULLNESS
    return int(is_full.argmax())


def header_keys(sheet: pd.DataFrame, expected: Collection[str]) -> set[str]:
    """Return the `name_key` of each cell in a sheet's header."""
    header = sheet.iloc[find_header(sheet, expected)]
    return {cells.name_key(name) for name in header}


def read_table(
    sheet: pd.DataFrame, expected: Collection[str], user_columns: UserColumns, context: ReadContext
) -> pd.DataFrame:
    """Return the table below the header that has the `expected` names."""
    return table_below(sheet, find_header(sheet, expected), user_columns, context)


def table_below(
    sheet: pd.DataFrame, header_row: int | None, user_columns: UserColumns, context: ReadContext
) -> pd.DataFrame:
    """Return the rows below the header at this position, under its names, with plain numbers.

    If `header_row` is None there is no header, and the columns are named 1, 2 and so on.
    """
    if header_row is None:
        titles = [str(position + 1) for position in sheet]
    else:
        titles = sheet.iloc[header_row].tolist()
    body = _data_rows(sheet, header_row, titles, context)
    kept = _columns_to_read(sheet, header_row, titles, body, context)

    columns = {position: body[position].cat.remove_unused_categories() for position in kept}
    table = pd.DataFrame(columns, index=body.index)
    table.attrs = sheet.attrs | {"from_reader": True}

    text_columns = _text_column_keys(user_columns)
    may_be_numbers = {}
    for position in kept:
        if cells.name_key(titles[position]) not in text_columns:
            may_be_numbers[position] = titles[position]
    table = decimals.normalise_numbers(table, may_be_numbers, context)
    return table.set_axis([titles[position] for position in kept], axis=1)


def _text_column_keys(user_columns: UserColumns) -> set[str]:
    """Return the `name_key` of the columns whose cells are text, whatever they look like."""
    keys = {*IDENTIFIER_NAMES, "ch", "date"}
    for role in ("animal", "tag", "date", "ch"):
        keys.update(map(cells.name_key, user_columns.get(role, ())))
    return keys


def _data_rows(
    sheet: pd.DataFrame, header_row: int | None, titles: list[str], context: ReadContext
) -> pd.DataFrame:
    """Return the rows of data. Every other row but the header is counted, and set aside."""
    if header_row is None:
        context.audit.rows_read += len(sheet)
        body = sheet
    else:
        context.audit.rows_read += len(sheet) - 1
        context.audit.put_aside(source(sheet), sheet.index[:header_row], "above the header")
        body = sheet.iloc[header_row + 1 :]
    body = context.set_aside(body, (body == "").all(axis=1), "empty")

    # A row that equals a header of single characters, such as 1, 2, 3, could be a history.
    if header_row is not None and any(len(title) > 1 for title in titles):
        matches = [body[position] == title for position, title in enumerate(titles)]
        body = context.set_aside(body, np.all(matches, axis=0), "the header again")
    return body


def _columns_to_read(
    sheet: pd.DataFrame,
    header_row: int | None,
    titles: list[str],
    body: pd.DataFrame,
    context: ReadContext,
) -> list[int]:
    """Return the positions of the columns to read. Cells under no usable heading are faults."""
    file = source(sheet)
    has_cells = (body != "").any()
    kept = []
    for position, title in enumerate(titles):
        number = position + 1
        if recognition.ignore_if_listed(file, title or str(number), context):
            continue
        if vocabulary.is_spreadsheet_error(title):
            context.faults.add(
                FaultKind.SPREADSHEET_ERROR,
                file,
                detail=f"column {number} is headed {title}",
                cure="Type the heading in its place.",
                row=sheet.index[header_row or 0],
            )
        elif title and (header_row is not None or has_cells[position]):
            kept.append(position)
        elif has_cells[position] and position == 0:
            subject = "the first column, which has no name"
            context.note(file, subject, "the rows' names, and not used")
        elif has_cells[position]:
            context.faults.flag(
                FaultKind.CELL_UNDER_NO_HEADING,
                body,
                body[position] != "",
                detail=lambda row: f"column {number} holds '{row[position]}'",
                cure="Name the column, or put quotes round a cell that holds the separator.",
            )
    return kept
