"""Setting aside the rows of a table of histories that are totals or notes, and not animals."""

import numpy as np
import pandas as pd

from resight.io.histories.season_columns import codes_in, largest_set
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.faults import source


def set_aside_totals(table: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the table without its closing notes, and without its rows of sums."""
    table = context.set_aside(table, _is_labelled_total(table), "total")
    table = context.set_aside(table, _is_closing_note(table), "note under the table")
    season_columns = list(largest_set(table.columns))
    if not season_columns:
        return table

    for position in (-1, 0):  # the last row, and then the first
        if len(table) > 2 and _adds_up(table[season_columns], position):
            table = context.set_aside(table, table.index == table.index[position], "total")

    codes_are_set = context.is_set("cells") or context.options.states
    if len(table) > 2 and not codes_are_set and _ends_with_summary(table, season_columns):
        last_row = table.index[-1]
        context.guess(
            source(table),
            subject=f"row {last_row}",
            read_as="a summary",
            doubt="It holds numbers that no other row has",
            cure='cells = "codes" to keep it',
        )
        table = context.set_aside(table, table.index == last_row, "total")
    return table


def _is_labelled_total(table: pd.DataFrame) -> np.ndarray:
    """Return a mask of the rows that have a label such as "Total", and are no ordinary history.

    The label alone is not enough, since it may be a covariate's level or an animal's name.
    """
    labels = [cells.where(table[name], vocabulary.means_total) for name in table]
    has_label = np.any(labels, axis=0)
    if "ch" in table:  # Each history is one string, as in RMark.
        has_history = cells.where(
            table["ch"], lambda cell: len(cell) > 1 and not vocabulary.means_total(cell)
        )
        return has_label & ~has_history

    season_columns = largest_set(table.columns)
    usual_codes = codes_in(table[~has_label], season_columns)
    usual_codes |= vocabulary.YES | vocabulary.NO | {"0", "n"}
    is_total = has_label.copy()
    for position in np.flatnonzero(has_label):
        codes = codes_in(table.iloc[[position]], season_columns)
        is_ordinary = bool(codes) and codes <= usual_codes
        is_only_footer = (
            position == len(table) - 1
            and has_label.sum() == 1
            and "total" in table.iloc[position, 0].lower()
        )
        is_total[position] = is_only_footer or not is_ordinary
    return is_total


def _is_closing_note(table: pd.DataFrame) -> np.ndarray:
    """Return a mask of the notes that end a table: rows with only a first cell, of several words."""
    may_be_blank_history = "animal" in table and "ch" not in table
    if table.shape[1] <= 1 or may_be_blank_history:
        return np.zeros(len(table), bool)
    has_words = cells.where(table.iloc[:, 0], lambda cell: len(cell.split()) > 1)
    has_one_cell = (table != "").to_numpy().sum(axis=1) == 1
    from_the_bottom = (has_words & has_one_cell)[::-1]
    return np.logical_and.accumulate(from_the_bottom)[::-1]


def _adds_up(table: pd.DataFrame, position: int) -> bool:
    """Return whether a row holds each column's sum, or its count of sightings.

    The row must also have a number that no other row has, or it could be a history.
    """
    row = [vocabulary.word_key(cell) for cell in table.iloc[position]]
    rest = table.drop(index=table.index[position])
    if not all(cell.isdecimal() for cell in row):
        return False
    if set(row) <= codes_in(rest, rest.columns) | {"0", "1"}:
        return False
    numbers = [int(cell) for cell in row]
    sums = [cells.convert(rest[name], cells.parse_number, float).parsed.sum() for name in rest]
    counts = [cells.where(rest[name], vocabulary.is_positive).sum() for name in rest]
    return numbers in (sums, counts)


def _ends_with_summary(table: pd.DataFrame, season_columns: list[str]) -> bool:
    """Return whether the last row looks like a summary, though it does not add up.

    It does if it has several numbers that no other row has, and those have one code for "seen".
    """
    last_codes = codes_in(table.tail(1), season_columns)
    earlier_codes = codes_in(table.iloc[:-1], season_columns)
    codes_for_seen = earlier_codes - vocabulary.NO_OR_INITIAL
    new_numbers = [code for code in last_codes - earlier_codes - {"0"} if code.isdecimal()]
    return len(codes_for_seen) == 1 and len(new_numbers) > 1
