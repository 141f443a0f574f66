"""The file formats that resight knows. To add one, write its reader and a line in `FORMATS`.

A format is of one of three kinds, by what its files hold:

- `TableFormat`: one table. It is read alone, in a list of files, or as one of the tables in a
  study's folder.
- `WorkbookFormat`: several tables by name. It is read in all the same places.
- `HistoryFormat`: another program's capture histories, as text. Such a file is a whole study, so it
  is read alone.

The reader of a table or a workbook returns sheets, and leaves their meaning to the later steps.
`sheets.from_frame` makes a sheet from any data frame, so JSON lines would be:

    def _read_json_lines(file: File) -> pd.DataFrame:
        name = file.path.name
        try:
            frame = pd.read_json(file.path, lines=True, dtype=False)
        except ValueError as error:
            raise InputError(f"{name} cannot be opened as JSON lines ({error}).") from None
        return sheets.from_frame(frame, name)

    TableFormat((".jsonl",), _read_json_lines)
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from resight.io.files import delimited, sheets, workbooks
from resight.io.files.sheets import Workbook
from resight.io.histories.capture_histories import Histories
from resight.io.options import Options
from resight.io.programs import esurge_reader, mark_reader, mark_writer
from resight.io.read_context import ReadContext
from resight.study.lookups import Frames
from resight.study.tables import Tables


@dataclass
class File:
    """A file to open, with all that a format's reader may need to know."""

    path: Path
    context: ReadContext
    expected: Collection[str]  # the names that its header is likely to hold
    _text: str | None = field(default=None, init=False, repr=False)

    @property
    def text(self) -> str:
        """The file's text, decoded only once so that a guess at the encoding warns only once."""
        # With `cached_property`, that warning would point at functools and not at the user's line.
        if self._text is None:
            self._text = delimited.decode(self.path, self.context)
        return self._text


@dataclass(frozen=True)
class TableFormat:
    """A format whose file holds one table, which `read` returns as a sheet."""

    suffixes: tuple[str, ...]  # in lower case, with the dot
    read: Callable[[File], pd.DataFrame]


@dataclass(frozen=True)
class WorkbookFormat:
    """A format whose file holds several tables, which `read` returns as sheets by title."""

    suffixes: tuple[str, ...]
    read: Callable[[Path], Frames]


@dataclass(frozen=True)
class HistoryFormat:
    """Another program's format for capture histories.

    `read` and `add_own_options` take the file's text and its name.
    """

    suffixes: tuple[str, ...]
    read: Callable[[str, str, ReadContext], Histories]
    # A test of the file's text, which counts for more than its suffix.
    recognises: Callable[[str], bool] | None = None
    # Returns the user's options with any that the file carries.
    add_own_options: Callable[[str, str, Options], Options] | None = None
    # Returns a study as the text of such a file.
    write: Callable[[Tables], str] | None = None


@dataclass(frozen=True)
class ProgramFile:
    """An opened file of another program's capture histories."""

    name: str
    text: str
    format: HistoryFormat

    def read(self, context: ReadContext) -> Histories:
        """Return the file's histories, after adding any options that it carries to the context."""
        if self.format.add_own_options:
            context.options = self.format.add_own_options(self.text, self.name, context.options)
        return self.format.read(self.text, self.name, context)


def _read_delimited(file: File) -> pd.DataFrame:
    return delimited.to_sheet(file.text, file.path.name, file.context.options, file.expected)


def _read_parquet(file: File) -> pd.DataFrame:
    return sheets.read_parquet(file.path)


type Format = TableFormat | WorkbookFormat | HistoryFormat

# This is also the format of any suffix that no other has.
_DELIMITED = TableFormat((".csv", ".tsv", ".txt"), _read_delimited)

FORMATS: list[Format] = [
    _DELIMITED,
    TableFormat((".parquet",), _read_parquet),
    WorkbookFormat((".xlsx", ".xlsm", ".xls", ".ods"), workbooks.read),
    # E-SURGE's files have no suffix of their own.
    HistoryFormat((), esurge_reader.read, recognises=esurge_reader.recognises),
    HistoryFormat(
        (".inp",),
        mark_reader.read,
        add_own_options=mark_reader.add_own_options,
        write=mark_writer.to_text,
    ),
]


def open_study_file(file: File) -> pd.DataFrame | Workbook | ProgramFile:
    """Open a file that holds a whole study, in any format."""
    file_format = _format_by_suffix(file.path)
    # People give text any suffix, so the contents of a text file decide first.
    if file_format is _DELIMITED or isinstance(file_format, HistoryFormat):
        file_format = _format_by_text(file.text) or file_format
    if isinstance(file_format, HistoryFormat):
        return ProgramFile(file.path.name, file.text, file_format)
    return open_table_file(file)


def open_table_file(file: File) -> pd.DataFrame | Workbook:
    """Open a file that must hold tables, as one that is only a part of a study must."""
    file_format = _format_by_suffix(file.path)
    if isinstance(file_format, WorkbookFormat):
        return Workbook(file.path.name, file_format.read(file.path))
    if isinstance(file_format, TableFormat):
        return file_format.read(file)
    return _DELIMITED.read(file)


def _format_by_suffix(path: Path) -> Format:
    """Return the format that a file's name suggests, or else delimited text."""
    for file_format in FORMATS:
        if path.suffix.lower() in file_format.suffixes:
            return file_format
    return _DELIMITED


def _format_by_text(text: str) -> HistoryFormat | None:
    """Return the format that recognises a file's text as its own, if any does."""
    for file_format in _history_formats():
        if file_format.recognises and file_format.recognises(text):
            return file_format
    return None


def _history_formats() -> list[HistoryFormat]:
    return [file_format for file_format in FORMATS if isinstance(file_format, HistoryFormat)]


def table_suffixes() -> list[str]:
    """Return the suffixes of the formats that hold tables."""
    suffixes: list[str] = []
    for file_format in FORMATS:
        if not isinstance(file_format, HistoryFormat):
            suffixes += file_format.suffixes
    return suffixes


def list_table_files(folder: Path) -> list[Path]:
    """Return the files in a folder whose suffix says that they hold tables, in order of name."""
    suffixes = table_suffixes()
    paths = sorted(folder.iterdir())
    return [path for path in paths if path.suffix.lower() in suffixes and path.is_file()]


def writers() -> dict[str, Callable[[Tables], str]]:
    """Return, by suffix, the functions that turn a whole study into the text of one file."""
    by_suffix = {}
    for file_format in _history_formats():
        if file_format.write:
            by_suffix.update(dict.fromkeys(file_format.suffixes, file_format.write))
    return by_suffix
