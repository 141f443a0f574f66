"""`read_study`: tell what kind of source a path is, and hand it to its reader."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from resight.data import cells, dated, histories, programs, schema, sheets
from resight.data.audit import Audit
from resight.data.consistency import check_tags
from resight.data.faults import Faults
from resight.data.options import Options, Source
from resight.data.study import Study, checked, spelt_as_spans
from resight.errors import InputError, listing, unknown
from resight.files import PathLike, read_toml

SETTINGS_FILE = "study.toml"

type Tables = dict[str, pd.DataFrame]


def read_study(path: PathLike | pd.DataFrame, **settings: Any) -> Study:
    """Read a study from a folder of tables, a workbook, a capture-history file, or dated sightings.

    `settings` say what the file cannot, such as `groups=["male", "female"]`, `first_season=1981` or `unknown="3"`.
    They may stand in a TOML file instead, with `file` naming the data; or in a folder's `study.toml`.
    The manual's page on reading lists them. `study.audit` accounts for every row.
    """
    return read(path, settings, thorough=False)


def read(source: PathLike | pd.DataFrame, settings: dict[str, Any], thorough: bool) -> Study:
    if isinstance(source, pd.DataFrame):
        reader = _Reader(Options.read(settings), Path(), thorough)
        given = reader.single(sheets.frame(source, "the data frame"))
    else:
        path = Path(source).expanduser()
        described = path / SETTINGS_FILE if path.is_dir() else path
        if described.suffix.lower() == ".toml" and described.is_file():
            settings = read_toml(described) | settings
            path = described.parent / str(settings.get("file", ""))
        try:
            reader = _Reader(Options.read(settings), described.parent, thorough)
        except InputError as error:
            raise InputError(f"{described.name}: {error}") from None
        given = reader.any_source(path)
    tables = checked(given, reader.faults)
    if thorough and "sightings" in tables:
        check_tags(tables["sightings"], reader.faults)
    reader.faults.raise_any()
    options = reader.options
    split = options.season_start not in (None, "01-01") if options.spans_new_year is None else options.spans_new_year
    study = Study._of(tables, options.simulated, split or (options.spans_new_year is None and spelt_as_spans(given)))
    study.audit = reader.audit
    return study


class _Reader:
    def __init__(self, options: Options, home: Path, thorough: bool) -> None:
        self.options, self.home, self.audit, self.faults = options, home, Audit(), Faults(thorough=thorough)
        self.book: tuple[Path, Tables] | None = None

    @property
    def expected(self) -> set[str]:
        return dated.expected_names(self.options.columns) if self.options.columns else {*histories.NAMES, "date"}

    def any_source(self, path: Path) -> Tables:
        if path.is_dir():
            return self.folder(path)
        if not path.is_file():
            raise InputError(f"There is no file or folder {path}.")
        if path.suffix.lower() in sheets.WORKBOOKS:
            book = sheets.workbook(path)
            named = {cells.header(name): grid for name, grid in book.items() if cells.header(name) in schema.TABLES}
            if self.options.sheet is None and not self.options.columns and named.keys() - {"sightings"}:
                return {kind: self.table(grid, schema.fields(kind)) for kind, grid in named.items()}
            self.book = path, book
            return self.single(self.sheet(book, path, self.options.sheet))
        if path.suffix.lower() == ".parquet":
            return self.single(sheets.parquet(path))
        text = sheets.decode(path, self.options.encoding)
        if programs.is_headed(text):
            return self.from_histories(programs.read_headed(text, path.name, self.options, self.audit, self.faults))
        if path.suffix.lower() == ".inp":
            self.options = programs.with_own_comment(text, path.name, self.options)
            return self.from_histories(programs.read_inp(text, path.name, self.options, self.audit, self.faults))
        return self.single(sheets.delimited(text, path.name, self.options, self.expected))

    def folder(self, path: Path) -> Tables:
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in sheets.SUFFIXES and file.is_file()]
        tables = {}
        for kind in schema.TABLES:
            found = [file for file in files if cells.header(file.stem) == kind]
            if len(found) > 1:
                raise InputError(f"{path} has {listing(file.name for file in found)}. Keep one file for each table.")
            if found:
                tables[kind] = self.table(self.grid(found[0], schema.fields(kind)), schema.fields(kind))
        if not tables:
            raise InputError(f"{path} holds no study. It needs animals.csv, sightings.csv and seasons.csv.")
        return tables

    def sheet(self, book: Tables, path: Path, name: str | None) -> pd.DataFrame:
        if name is None and len(book) != 1:
            raise InputError(f"{path.name} has the sheets {listing(book) or '(none)'}. Set sheet to the one to read.")
        for title, grid in book.items():
            if name is None or cells.header(title) == cells.header(name):
                return grid
        raise unknown("sheet", name, book, path.name)

    def grid(self, path: Path, expected: Collection[str], sheet: str | None = None) -> pd.DataFrame:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        if path.suffix.lower() in sheets.WORKBOOKS:
            return self.sheet(sheets.workbook(path), path, sheet)
        if path.suffix.lower() == ".parquet":
            return sheets.parquet(path)
        return sheets.delimited(sheets.decode(path, self.options.encoding), path.name, self.options, expected)

    def table(
        self, grid: pd.DataFrame, expected: Collection[str], columns: dated.Columns | None = None
    ) -> pd.DataFrame:
        as_text = ["date", *(name for role in ("animal", "tag", "date") for name in (columns or {}).get(role, ()))]
        at = sheets.header_row(grid, expected)
        return sheets.table(grid, at, self.options, self.audit, self.faults, [*map(cells.header, as_text)])

    def fetch(self, where: Source) -> pd.DataFrame:
        """A further table that dated sightings need."""
        expected = dated.expected_names(where.columns) | {"season"}
        if isinstance(where.file, pd.DataFrame):
            grid = sheets.frame(where.file, "a data frame")
        elif where.file is not None:
            grid = self.grid(self.home / str(where.file), expected, where.sheet)
        elif self.book and where.sheet:
            grid = self.sheet(self.book[1], self.book[0], where.sheet)
        else:
            raise InputError("animals, tag_history and effort each need a file, or a sheet of the same workbook.")
        return self.table(grid, expected, where.columns)

    def single(self, grid: pd.DataFrame) -> Tables:
        """A study that is all in one table."""
        at = sheets.header_row(grid, self.expected)
        first = [cell for cell in grid.iloc[at] if cell]
        if self.options.columns or "date" in map(cells.header, first):
            rows = self.table(grid, self.expected, self.options.columns)
            return dated.Converter(self.options, self.audit, self.faults, self.fetch, self.home).tables(rows)
        numbers = all(cell.lstrip("-").isdigit() or len(cell) == 1 for cell in first)
        headed = not numbers or ("0" not in first and len(histories.season_columns(first)) == len(first))
        if not headed:
            self.audit.rows_read += at
            self.audit.put_aside(grid.attrs["source"], grid.index[:at], "above the first history")
        table = sheets.table(
            grid if headed else grid.iloc[at:], at if headed else None, self.options, self.audit, self.faults
        )
        if table.empty or table.columns.duplicated().any():
            raise InputError(f"{grid.attrs['source']} needs rows of data, under a header that names no column twice.")
        return self.from_histories(histories.from_table(table, headed, self.options, self.faults))

    def from_histories(self, found: histories.Histories) -> Tables:
        return histories.tables(found, self.options, self.audit, self.faults)
