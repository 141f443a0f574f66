"""A first look at a source: its sheets, their columns, and what kind of thing each column holds.

The reader finds a header by the names that it expects. Here nothing is known yet, so the header is
the row that has most of the words which people use in headings.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from resight.errors import InputError, listing
from resight.io import formats, layouts
from resight.io.columns import dates
from resight.io.files import headers
from resight.io.files.sheets import Workbook
from resight.io.init import headings
from resight.io.init.draft import quoted
from resight.io.init.headings import Topic
from resight.io.options import Options
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary

MOST = 0.8  # the share that counts as "most" of a column's cells, or of the animals
_SAMPLE_SIZE = 200  # a column's kind is judged by so many of its commonest values
_MAX_QUOTED_LENGTH = 40  # characters of the user's text in a comment


@dataclass(frozen=True, eq=False)
class Column:
    """A heading, and the text below it."""

    name: str
    cells: pd.Series

    @cached_property
    def counts(self) -> pd.Series:
        """The number of rows with each value, the commonest first. Blanks are left out."""
        is_blank = cells.where(self.cells, vocabulary.is_blank)
        return self.cells[~is_blank].value_counts()

    @property
    def values(self) -> list[str]:
        """The distinct values, the commonest first. Blanks are left out."""
        return list(self.counts.index)

    @property
    def n_distinct(self) -> int:
        """The number of distinct values."""
        return len(self.counts)

    def is_about(self, *topics: Topic) -> bool:
        """Return whether the heading has a word of any of these topics."""
        return headings.is_about(self.name, *topics)

    def mostly(self, test: cells.CellTest) -> bool:
        """Return whether most of the filled cells pass a test."""
        sample = self.counts.head(_SAMPLE_SIZE)
        if sample.empty:
            return False
        passes = [bool(test(value)) for value in sample.index]
        return bool(sample[passes].sum() >= MOST * sample.sum())

    @cached_property
    def holds_dates(self) -> bool:
        """Whether the cells are mostly dates.

        A bare number may be a spreadsheet's count of days or a ring, so then the heading decides.
        """
        if self.mostly(cells.is_plain_number) and not self.is_about(headings.DATE):
            return False
        return self.mostly(dates.possible_orders)

    @cached_property
    def holds_years(self) -> bool:
        """Whether the cells are mostly like 1998, or 1997/98."""
        return self.mostly(
            lambda cell: re.fullmatch(r"(18|19|20)\d\d", cell) or cells.is_span(cell)
        )

    def tally(self, most: int = 8) -> str:
        """Return the commonest values in words, with their counts."""
        phrases = [
            f"{quoted(value[:_MAX_QUOTED_LENGTH])} ({count:,})"
            for value, count in self.counts.items()
        ]
        return listing(phrases, most) or "nothing"


def join_cells(columns: Sequence[Column]) -> pd.Series:
    """Return several columns as the reader joins them, in the rows where all are filled."""
    parts = pd.concat([column.cells for column in columns], axis=1, ignore_index=True)
    parts = parts[(parts != "").all(axis=1)]
    if len(columns) == 1:
        return parts[0]
    return parts[0].str.cat(parts.iloc[:, 1:], sep=" ")


def as_setting(columns: Sequence[Column]) -> str | list[str]:
    """Return the columns' headings as the setting `columns` takes them."""
    return columns[0].name if len(columns) == 1 else [column.name for column in columns]


def in_words(columns: Sequence[Column]) -> str:
    """Return the columns' headings in quotes, for a sentence."""
    return " + ".join(quoted(column.name) for column in columns)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A sheet of a workbook, or a file that holds one table and so has no `title`."""

    path: Path
    title: str | None
    raw: pd.DataFrame  # every cell, as the reader opens it

    @property
    def name(self) -> str:
        """The name by which the user knows the sheet."""
        return self.title or self.path.stem

    def __str__(self) -> str:
        if self.title:
            return f"the sheet {quoted(self.title)}"
        return f"the file {quoted(self.path.name)}"

    def is_about(self, *topics: Topic) -> bool:
        """Return whether the sheet's name has a word of any of these topics."""
        return headings.is_about(self.name, *topics)

    @cached_property
    def _header_row(self) -> int:
        top_cells = pd.unique(self.raw.head(headers.MAX_HEADER_ROW).to_numpy(object).ravel())
        expected = {cells.name_key(cell) for cell in top_cells if headings.looks_like_heading(cell)}
        return headers.find_header(self.raw, expected)

    @property
    def preamble(self) -> str:
        """The text of any titles above the header."""
        return " ".join(self.raw.iloc[: self._header_row].to_numpy(object).ravel())

    @cached_property
    def _all_columns(self) -> list[Column]:
        """Every column, with or without a heading. Empty rows and repeated headers are left out."""
        header = self.raw.iloc[self._header_row].tolist()
        body = self.raw.iloc[self._header_row + 1 :].astype("str")
        is_record = (body != "").any(axis=1) & (body != header).any(axis=1)
        body = body[is_record]
        return [Column(name, body[position]) for position, name in enumerate(header)]

    @property
    def columns(self) -> list[Column]:
        """The columns that have a heading."""
        return [column for column in self._all_columns if column.name]

    @property
    def unheaded(self) -> list[str]:
        """The numbers of the columns, after the first, that have cells but no heading."""
        numbers = []
        for number, column in enumerate(self._all_columns[1:], start=2):
            if not column.name and (column.cells != "").any():
                numbers.append(str(number))
        return numbers

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return len(self._all_columns[0].cells)

    @cached_property
    def has_histories(self) -> bool:
        """Whether the reader finds capture histories in the sheet."""
        return layouts.has_histories(self.raw, Options())

    def column(self, name: str) -> Column | None:
        """Return the column with this heading, as the reader compares headings, if there is one."""
        for column in self.columns:
            if cells.name_key(column.name) == cells.name_key(name):
                return column
        return None

    def columns_about(self, *topics: Topic) -> list[Column]:
        """Return the filled columns whose headings have a word of any of these topics."""
        return [column for column in self.columns if column.is_about(*topics) and column.n_distinct]

    def outline(self) -> str:
        """Return the sheet's name, size and columns in words."""
        names = listing(quoted(column.name[:_MAX_QUOTED_LENGTH]) for column in self.columns)
        return f"{self}, with {self.n_rows:,} rows under {names}"


def find_sheets(path: Path) -> list[Sheet]:
    """Return every sheet in a file or a folder. Another program's file of histories has none."""
    if not path.is_dir():
        return _open_sheets(path)
    sheets = []
    for file in formats.list_table_files(path):
        if file.name.startswith((".", "~")):  # hidden, or a spreadsheet's lock file
            continue
        try:
            sheets += _open_sheets(file)
        except InputError:
            # It may be a page of notes. It is still listed, as a sheet with nothing in it.
            sheets.append(Sheet(file, title=None, raw=pd.DataFrame([[""]])))
    return sheets


def _open_sheets(path: Path) -> list[Sheet]:
    """Return the sheets of one file, opened with no settings."""
    options = Options()
    file = formats.File(path, ReadContext(options), expected=headers.study_names(options))
    opened = formats.open_study_file(file)
    if isinstance(opened, formats.ProgramFile):
        return []
    if isinstance(opened, Workbook):
        return [Sheet(path, title, raw) for title, raw in opened.sheets.items()]
    return [Sheet(path, title=None, raw=opened)]
