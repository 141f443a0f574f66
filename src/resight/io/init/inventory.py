"""A first look at a source: its sheets, their columns, and what kind of thing each column holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from resight.errors import InputError, listing
from resight.io import formats, layouts
from resight.io.columns import dates
from resight.io.files import sheets
from resight.io.init import headings
from resight.io.init.draft import quoted
from resight.io.options import Options
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words

MOSTLY = 0.8
_SAMPLE = 200  # of a column's commonest values, by which its kind is judged


@dataclass(frozen=True, eq=False)
class Column:
    """A heading, and the text below it."""

    name: str
    cells: pd.Series

    @cached_property
    def counts(self) -> pd.Series:
        """How many rows have each value, the commonest first. Blanks are left out."""
        return self.cells[~cells.where(self.cells, words.is_blank)].value_counts()

    def is_named(self, *patterns: re.Pattern[str]) -> bool:
        """Whether its heading has a word of any of these kinds."""
        return any(pattern.search(headings.spelt(self.name)) for pattern in patterns)

    def mostly(self, holds: Callable[[str], object]) -> bool:
        """Whether most of its filled cells pass a test."""
        common = self.counts.head(_SAMPLE)
        return bool(
            len(common)
            and common[[bool(holds(cell)) for cell in common.index]].sum() >= MOSTLY * common.sum()
        )

    @cached_property
    def holds_dates(self) -> bool:
        """A bare number may be a spreadsheet's count of days, or a ring. Its heading decides."""
        if self.mostly(is_number) and not self.is_named(headings.DATE):
            return False
        return self.mostly(dates.orders_of)

    @cached_property
    def holds_years(self) -> bool:
        """Like 1998, or 1997/98."""
        return self.mostly(
            lambda cell: re.fullmatch(r"(18|19|20)\d\d", cell) or cells.is_span(cell)
        )

    def tally(self, most: int = 8) -> str:
        """Its values in words, with their counts."""
        return (
            listing(
                (f"{quoted(value[:40])} ({count:,})" for value, count in self.counts.items()), most
            )
            or "nothing"
        )


def is_number(cell: str) -> bool:
    """With or without decimals."""
    return bool(re.fullmatch(r"-?\d+([.,]\d+)?", cell))


def joined(columns: Sequence[Column]) -> pd.Series:
    """Several columns as the reader joins them, in the rows where all are filled."""
    filled = pd.concat([column.cells for column in columns], axis=1, ignore_index=True)
    filled = filled[(filled != "").all(axis=1)]
    return filled[0].str.cat(filled.iloc[:, 1:], sep=" ") if len(columns) > 1 else filled[0]


def names_of(columns: Sequence[Column]) -> str | list[str]:
    """As the setting `columns` takes them."""
    return columns[0].name if len(columns) == 1 else [column.name for column in columns]


def in_words(columns: Sequence[Column]) -> str:
    """Their headings, for a sentence."""
    return quoted(*(column.name for column in columns))


@dataclass(frozen=True, eq=False)
class Sheet:
    """One table: a sheet of a workbook, or a file that has no sheets and so no `title`."""

    path: Path
    title: str | None
    grid: pd.DataFrame

    @property
    def name(self) -> str:
        """What the user calls it."""
        return self.title or self.path.stem

    def __str__(self) -> str:
        return (
            f"the sheet {quoted(self.title)}"
            if self.title
            else f"the file {quoted(self.path.name)}"
        )

    def is_named(self, *patterns: re.Pattern[str]) -> bool:
        """Whether its name has a word of any of these kinds."""
        return any(pattern.search(headings.spelt(self.name)) for pattern in patterns)

    @cached_property
    def _header_at(self) -> int:
        opening = pd.unique(self.grid.head(40).to_numpy(object).ravel())
        return sheets.header_row(
            self.grid, {cells.header(cell) for cell in opening if headings.is_usual(cell)}
        )

    @property
    def preamble(self) -> str:
        """Any titles above the header."""
        return " ".join(self.grid.iloc[: self._header_at].to_numpy(object).ravel())

    @cached_property
    def _every_column(self) -> list[Column]:
        header, body = (
            self.grid.iloc[self._header_at].tolist(),
            self.grid.iloc[self._header_at + 1 :].astype("str"),
        )
        body = body[(body != "").any(axis=1) & (body != header).any(axis=1)]
        return [Column(name, body[place]) for place, name in enumerate(header)]

    @property
    def columns(self) -> list[Column]:
        """Those that have a heading."""
        return [column for column in self._every_column if column.name]

    @property
    def unheaded(self) -> list[str]:
        """The numbers of the columns, after the first, that have cells but no heading."""
        numbered = list(enumerate(self._every_column, 1))[1:]
        return [
            str(number)
            for number, column in numbered
            if not column.name and (column.cells != "").any()
        ]

    @property
    def size(self) -> int:
        """Its number of rows."""
        return len(self._every_column[0].cells)

    @cached_property
    def has_histories(self) -> bool:
        """Whether the reader finds capture histories in it."""
        return layouts.has_histories(self.grid, Options())

    def column(self, name: str) -> Column | None:
        """The one with this heading, as the reader compares them."""
        return next(
            (column for column in self.columns if cells.header(column.name) == cells.header(name)),
            None,
        )

    def named(self, *patterns: re.Pattern[str]) -> list[Column]:
        """The filled columns whose headings have a word of any of these kinds."""
        return [
            column for column in self.columns if column.is_named(*patterns) and len(column.counts)
        ]

    def outline(self) -> str:
        """Its size and its columns, in words."""
        return (
            f"{self}, with {self.size:,} rows under "
            f"{listing(quoted(column.name[:40]) for column in self.columns)}"
        )


def sheets_in(path: Path) -> list[Sheet]:
    """Every table in a file or a folder. Another program's file of histories has none."""
    if not path.is_dir():
        return _sheets_of(path)
    found = []
    for file in sorted(path.iterdir()):
        if (
            file.suffix.lower() in formats.table_suffixes()
            and file.is_file()
            and file.name[0] not in ".~"
        ):
            try:
                found += _sheets_of(file)
            # such as a page of notes; it is listed as a sheet with nothing in it
            except InputError:
                found.append(Sheet(file, None, pd.DataFrame([[""]])))
    return found


def _sheets_of(path: Path) -> list[Sheet]:
    file = formats.File(path, Reading(Options()), layouts.header_names(Options()))
    form = formats.of_study(file)
    if isinstance(form, formats.WorkbookFormat):
        return [Sheet(path, title, grid) for title, grid in form.read(path).items()]
    return [Sheet(path, None, form.read(file))] if isinstance(form, formats.TableFormat) else []
