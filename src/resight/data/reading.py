"""`read_study`: tell what kind of source a path is, and hand it to its reader."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from resight.data import (
    cells,
    columns,
    dated,
    histories,
    identifiers,
    programs,
    roles,
    schema,
    sheets,
    statuses,
    surveys,
    wide,
)
from resight.data.choices import Reading
from resight.data.consistency import check_tags
from resight.data.faults import Faults, source
from resight.data.options import HistoryOptions, Options, RecordOptions, SightingOptions, Source
from resight.data.tables import Tables, checked, spelt_as_spans
from resight.data.tallies import Frames
from resight.errors import InputError, listing, unknown
from resight.files import PathLike, read_toml

SETTINGS_FILE = "study.toml"


def read(given: PathLike | list[PathLike] | pd.DataFrame, settings: dict[str, Any], thorough: bool) -> Tables:
    """The tables in any source. A `thorough` reading lists every faulty row, and checks that no tag grows back."""
    if isinstance(given, pd.DataFrame):
        reader = _Reader(Options.read(settings), Path(), thorough)
        found = reader.records([sheets.frame(given, "the data frame")])
    elif isinstance(given, list | tuple):
        reader = _Reader(Options.read(settings), Path(), thorough)
        found = reader.any_source([Path(path).expanduser() for path in given])
    else:
        path = Path(given).expanduser()
        described = path / SETTINGS_FILE if path.is_dir() else path
        has_settings = described.suffix.lower() == ".toml" and described.is_file()
        settings = read_toml(described) | settings if has_settings else settings
        try:
            options = Options.read(settings)
        except InputError as error:
            raise InputError(f"{described.name}: {error}") from None
        reader = _Reader(options, described.parent, thorough)
        found = reader.any_source(
            [described.parent / name for name in options.file or [""]] if has_settings else [path]
        )
    return _study(found, reader.reading)


def _study(found: Frames, reading: Reading) -> Tables:
    options, read_columns = reading.options, [name for table in found.values() for name in table]
    for name in set(options.ignore_columns) - reading.ignored:
        raise unknown("column to ignore called", name, dict.fromkeys(read_columns), "ignore_columns")
    for name in (name for name in options.factors if cells.header(name) not in map(cells.header, read_columns)):
        raise unknown("column", name, dict.fromkeys(read_columns), "factors")
    for table in found.values():
        table.attrs["factors"] = [*table.attrs.get("factors", ()), *options.factors]
    tables = checked(found, reading.faults)
    if reading.faults.thorough and "sightings" in tables:
        check_tags(tables["sightings"], reading.faults)
    reading.faults.raise_any()
    split = options.spans_new_year
    if split is None:
        split = surveys.spans_new_year(options) or spelt_as_spans(found)
    return Tables.of_checked(tables, options.simulated, split, reading.audit)


class _Reader:
    def __init__(self, options: Options, home: Path, thorough: bool) -> None:
        self.reading, self.home = Reading(options, Faults(thorough=thorough)), home
        self.book: tuple[Path, Frames] | None = None

    @property
    def options(self) -> Options:
        return self.reading.options

    @property
    def expected(self) -> set[str]:
        """The names by which a header is known."""
        return roles.expected_names(self.options.columns) | {*wide.NAMES}

    def any_source(self, paths: list[Path]) -> Frames:
        if not paths or len(set(paths)) < len(paths):
            raise InputError("Give at least one file, and none twice.")
        if len(paths) > 1:
            return self.records(
                [grid for path in paths for grid in self.grids(path, self.expected, self.options.sheet)]
            )
        path = paths[0]
        if path.is_dir():
            return self.folder(path)
        if not path.is_file():
            raise InputError(f"There is no file or folder {path}.")
        if path.suffix.lower() in sheets.WORKBOOKS:
            book = sheets.workbook(path)
            named = {cells.header(name): grid for name, grid in book.items() if cells.header(name) in schema.TABLES}
            if self.options.sheet is None and not self.options.columns and named.keys() - {"sightings"}:
                return self.own_tables(named, path.name)
            self.book = path, book
            return self.records(_chosen_sheets(book, path, self.options.sheet))
        if path.suffix.lower() == ".parquet":
            return self.records([sheets.parquet(path)])
        text = sheets.decode(path, self.reading)
        if programs.is_headed(text):
            return self.from_histories(programs.read_headed(text, path.name, self.reading))
        if path.suffix.lower() == ".inp":
            self.reading.options = programs.with_own_comment(text, path.name, self.options)
            return self.from_histories(programs.read_inp(text, path.name, self.reading))
        return self.records([sheets.delimited(text, path.name, self.options, self.expected)])

    def folder(self, path: Path) -> Frames:
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in sheets.SUFFIXES and file.is_file()]
        grids = {}
        for kind in schema.TABLES:
            found = [file for file in files if cells.header(file.stem) == kind]
            if len(found) > 1:
                raise InputError(f"{path} has {listing(file.name for file in found)}. Keep one file for each table.")
            if found:
                grids[kind] = self.grids(found[0], {*schema.fields(kind), *self.expected})[0]
        if not grids:
            raise InputError(
                f"{path} holds no study. It needs animals.csv, sightings.csv and seasons.csv; or a study.toml whose "
                "setting file names the data."
            )
        return self.records([grids["sightings"]]) if list(grids) == ["sightings"] else self.own_tables(grids, path.name)

    def grids(self, path: Path, expected: Collection[str], names: list[str] | None = None) -> list[pd.DataFrame]:
        """A file's cells, or those of the sheets with these names."""
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        if path.suffix.lower() in sheets.WORKBOOKS:
            return _chosen_sheets(sheets.workbook(path), path, names)
        if path.suffix.lower() == ".parquet":
            return [sheets.parquet(path)]
        return [sheets.delimited(sheets.decode(path, self.reading), path.name, self.options, expected)]

    def table(self, grid: pd.DataFrame, expected: Collection[str], named: columns.Columns) -> pd.DataFrame:
        return sheets.table(grid, sheets.header_row(grid, expected), self.reading, _as_text(named))

    def own_tables(self, grids: Frames, name: str) -> Frames:
        reading = self.reading
        reading.warn_of_unused(name, "resight's own tables", RecordOptions, HistoryOptions, SightingOptions)
        found = {}
        for kind, grid in grids.items():
            found[kind] = columns.ours(self.table(grid, schema.fields(kind), {}), kind, reading)
        if "animals" in found and list(found["animals"]).count("animal") == 1:
            identifiers.check_rounding(found["animals"], reading)
        rows = found.get("sightings", pd.DataFrame())
        if all(list(rows).count(column) == 1 for column in ("animal", "season", "status")):
            timed = rows.assign(season=cells.convert(rows["season"], cells.season, (), "Int64")[0])
            living = ~statuses.dead_rows(timed, "status", reading)
            named = statuses.with_names(reading.keep(timed, living, "found dead"), reading)
            found["sightings"] = rows[living].assign(status=named["status"])
        return found

    def fetch(self, where: Source | None) -> pd.DataFrame | None:
        """A further table that rows of sightings need."""
        if where is None:
            return None
        expected, names = roles.expected_names(where.columns), [where.sheet] if where.sheet else None
        if isinstance(where.file, pd.DataFrame):
            grid = sheets.frame(where.file, "a data frame")
        elif where.file is not None:
            grid = self.grids(self.home / str(where.file), expected, names)[0]
        elif self.book and names:
            grid = _chosen_sheets(self.book[1], self.book[0], names)[0]
        else:
            raise InputError("animals, tag_history and effort each need a file, or a sheet of the same workbook.")
        return self.table(grid, expected, where.columns)

    def records(self, grids: list[pd.DataFrame]) -> Frames:
        """A study that is all in one table, or in several of one kind."""
        options, reading, grid = self.options, self.reading, grids[0]
        if len(grids) == 1 and not self.has_sightings(grid):
            return self.from_histories(self.history_table(grid))
        for one in (one for one in grids if len(grids) > 1 and self.has_histories(one)):
            raise InputError(f"{source(one)} holds histories. Only rows of sightings can be joined from several files.")
        reading.warn_of_unused(source(grid), "rows of sightings", HistoryOptions)
        rows = [self.table(one, self.expected, options.columns) for one in grids]
        animals, tag_history, effort = map(self.fetch, (options.animals, options.tag_history, options.effort))
        return dated.tables(dated.Records(rows, animals, tag_history, effort, self.home), reading)

    def has_histories(self, grid: pd.DataFrame) -> bool:
        """Whether a table has a column `ch` or a column for each season, and is not dated rows that repeat an animal."""
        at = sheets.header_row(grid, self.expected)
        body = grid.iloc[at + 1 :].set_axis(grid.iloc[at].tolist(), axis=1)
        body = body.loc[:, ~body.columns.duplicated()]
        named = {*map(cells.header, self.options.columns.get("animal", ["animal", "id"]))}
        names = body[[name for name in body if cells.header(name) in named]]
        has_dates = "date" in map(cells.header, body.columns)
        if has_dates and names.shape[1] and names[(names != "").all(axis=1).to_numpy()].duplicated().any():
            return False
        by_season = [one for one in wide.families(body.columns) if len(one) > 2 or min(one.values()) > 1000]
        return "ch" in map(cells.header, body.columns) or any(wide.holds_histories(body, one) for one in by_season)

    def has_sightings(self, grid: pd.DataFrame) -> bool:
        """Whether each row is a sighting, and not a history."""
        options = self.options
        if options.season_columns or "ch" in options.columns or options.header is False:
            return False
        if options.columns.get("date") or options.columns.get("season"):
            return True
        names = {*map(cells.header, grid.iloc[sheets.header_row(grid, self.expected)])}
        timed = "date" in names or (names & {*roles.WHEN} and (names & {"animal", "id"} or "animal" in options.columns))
        return bool(timed) and not self.has_histories(grid)

    def history_table(self, grid: pd.DataFrame) -> histories.Histories:
        reading, at = self.reading, sheets.header_row(grid, {*self.expected} - {*roles.WHEN})
        headed = wide.has_header(grid, at, reading)
        if not headed:
            titles = np.flatnonzero(~grid.iloc[:at].astype(object).map(wide.is_code).all(axis=1))
            at = titles[-1] + 1 if len(titles) else 0
            reading.audit.rows_read += at
            reading.audit.put_aside(source(grid), grid.index[:at], "above the first history")
        table = sheets.table(
            grid if headed else grid.iloc[at:], at if headed else None, reading, _as_text(self.options.columns)
        )
        if table.empty or table.columns.duplicated().any():
            raise InputError(f"{source(grid)} needs rows of data, under a header that names no column twice.")
        return wide.from_table(table, headed, reading)

    def from_histories(self, found: histories.Histories) -> Frames:
        self.reading.warn_of_unused(source(found.rows), "capture histories", SightingOptions)
        return histories.tables(found, self.reading)


def _as_text(named: columns.Columns) -> list[str]:
    """The columns whose cells are never numbers, whatever they look like."""
    return ["date", *(cells.header(name) for role in ("animal", "tag", "date", "ch") for name in named.get(role, ()))]


def _chosen_sheets(book: Frames, path: Path, names: list[str] | None) -> list[pd.DataFrame]:
    if names is None and len(book) != 1:
        raise InputError(
            f"{path.name} has the sheets {listing(book) or '(none)'}. Set sheet to the one to read, or to a list of them."
        )
    titled = {cells.header(title): grid for title, grid in book.items()}
    for name in (name for name in names or () if cells.header(name) not in titled):
        raise unknown("sheet", name, book, path.name)
    return [titled[name] for name in dict.fromkeys(map(cells.header, names or book))]
