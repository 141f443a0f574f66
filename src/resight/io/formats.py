"""The file formats that resight knows.

To support another, write its reader here and add it to `FORMATS`.

A format is of one of three kinds, by what its files hold:

- `TableFormat`: one table. It is read alone, in a list of files, or as one of the tables in a
  study's folder.
- `WorkbookFormat`: several tables by name. It is read in all the same places.
- `HistoryFormat`: another program's capture histories, as text. Such a file is a whole study, so it
  is read alone.

A table's reader returns a grid of cells, and leaves their meaning to the other modules.
`sheets.frame` makes one from any data frame, so JSON lines would be:

    def _read_json_lines(file: File) -> pd.DataFrame:
        try:
            return sheets.frame(pd.read_json(file.path, lines=True, dtype=False), file.path.name)
        except ValueError as error:
            raise InputError(f"{file.path.name} cannot be opened as JSON lines ({error}).") from
            None

    TableFormat((".jsonl",), _read_json_lines)
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from resight.io.files import sheets
from resight.io.histories.conversion import Histories
from resight.io.options import Options
from resight.io.programs import mark_reader as programs
from resight.io.programs import mark_writer
from resight.io.read_context import Reading
from resight.study.tables import Tables
from resight.study.tallies import Frames


@dataclass
class File:
    """A file to read, with all that a reader may need to know."""

    path: Path
    reading: Reading
    expected: Collection[str]  # names that its header is likely to have
    _text: str | None = field(default=None, init=False, repr=False)

    @property
    def text(self) -> str:
        """Its contents, decoded only once so that a guess at the encoding warns only once."""
        # With `cached_property`, that warning would point at functools and not at the user's line.
        if self._text is None:
            self._text = sheets.decode(self.path, self.reading)
        return self._text


@dataclass(frozen=True)
class TableFormat:
    """A file of one table, which `read` gives as a grid."""

    suffixes: tuple[str, ...]  # in lower case, with the dot
    read: Callable[[File], pd.DataFrame]


@dataclass(frozen=True)
class WorkbookFormat:
    """A file of several tables, which `read` gives as grids by name."""

    suffixes: tuple[str, ...]
    read: Callable[[Path], Frames]


@dataclass(frozen=True)
class HistoryFormat:
    """Another program's file of capture histories.

    Its readers take the file's text and its name.
    """

    suffixes: tuple[str, ...]
    read: Callable[[str, str, Reading], Histories]
    # a test of the text, which counts for more than a suffix
    recognises: Callable[[str], bool] | None = None
    # adds the settings that the file carries
    with_own_options: Callable[[str, str, Options], Options] | None = None
    write: Callable[[Tables], str] | None = None  # a study as the text of such a file


type Format = TableFormat | WorkbookFormat | HistoryFormat


def _read_delimited(file: File) -> pd.DataFrame:
    return sheets.delimited(file.text, file.path.name, file.reading.options, file.expected)


def _read_parquet(file: File) -> pd.DataFrame:
    return sheets.parquet(file.path)


# and any suffix that no format has
_DELIMITED = TableFormat((".csv", ".tsv", ".txt"), _read_delimited)

FORMATS: list[Format] = [
    _DELIMITED,
    TableFormat((".parquet",), _read_parquet),
    WorkbookFormat((".xlsx", ".xlsm", ".xls", ".ods"), sheets.workbook),
    # E-SURGE, whose files have no suffix of their own
    HistoryFormat((), programs.read_headed, recognises=programs.is_headed),
    # MARK
    HistoryFormat(
        (".inp",),
        programs.read_inp,
        with_own_options=programs.with_own_comment,
        write=mark_writer.text_of,
    ),
]


def by_suffix(path: Path) -> Format:
    """The format that a file's name suggests, or else delimited text."""
    return next((form for form in FORMATS if path.suffix.lower() in form.suffixes), _DELIMITED)


def of_study(file: File) -> Format:
    """The format of a file that holds a whole study.

    People give text any suffix, so its contents decide first.
    """
    suggested = by_suffix(file.path)
    if suggested is _DELIMITED or isinstance(suggested, HistoryFormat):
        for form in FORMATS:
            if isinstance(form, HistoryFormat) and form.recognises and form.recognises(file.text):
                return form
    return suggested


def of_table(path: Path) -> TableFormat | WorkbookFormat:
    """The format of a file that is one part of a study, and so must hold a table."""
    suggested = by_suffix(path)
    return _DELIMITED if isinstance(suggested, HistoryFormat) else suggested


def table_suffixes() -> list[str]:
    """The suffixes by which a file in a study's folder is known for one of its tables."""
    return [
        suffix
        for form in FORMATS
        if not isinstance(form, HistoryFormat)
        for suffix in form.suffixes
    ]


def writers() -> dict[str, Callable[[Tables], str]]:
    """By suffix, the functions that turn a whole study into the text of one file."""
    return {
        suffix: form.write
        for form in FORMATS
        if isinstance(form, HistoryFormat) and form.write
        for suffix in form.suffixes
    }
