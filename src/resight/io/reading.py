"""`read_study`: tell what kind of source a path is, and hand it to its reader.

A file becomes a grid of text (`formats`, `sheets`). The grid holds one of our own tables, rows of
sightings (`dated`) or capture histories (`wide`, `histories`), and `layouts` tells the last two
apart. All end as the same checked tables.
"""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown, warn
from resight.files import PathLike, as_path, read_toml
from resight.io import death_warnings as death_notes
from resight.io import formats, layouts
from resight.io.columns import identifiers, statuses, surveys
from resight.io.columns import recognition as columns
from resight.io.files import sheets
from resight.io.histories import conversion as histories
from resight.io.histories import wide
from resight.io.options import HistoryOptions, Options, RecordOptions, SightingOptions, Source
from resight.io.read_context import Reading
from resight.io.sightings import dated, roles
from resight.io.sightings import dead_recoveries as carcasses
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.consistency import check_tags
from resight.study.faults import Faults, source
from resight.study.tables import Tables, checked, spelt_as_spans
from resight.study.tallies import Frames

SETTINGS_FILE = "study.toml"
TO_CHECK = "to_check"


def read(
    given: PathLike | list[PathLike] | pd.DataFrame, settings: dict[str, object], thorough: bool
) -> Tables:
    """The tables in any source.

    A `thorough` reading lists every faulty row, and checks that no tag grows back.
    """
    if isinstance(given, pd.DataFrame):
        reading = Reading(Options.read(settings), Faults(thorough=thorough))
        found = _Reader(reading, Path()).records([sheets.frame(given, "the data frame")])
    else:
        request = _request(given, settings)
        reading = Reading(request.options, Faults(thorough=thorough))
        found = _Reader(reading, request.home).any_source(request.paths)
    return _study(found, reading)


@dataclass(frozen=True)
class _Request:
    """What to read, and how."""

    paths: list[Path]
    options: Options
    home: Path  # the folder from which the paths in `options` start


def _request(given: PathLike | list[PathLike], settings: dict[str, object]) -> _Request:
    """Follow a path to its file of settings, if it has one.

    The caller's `settings` override the file's.
    """
    if isinstance(given, list | tuple):
        options = Options.read(settings)
        return _Request([as_path(path) for path in given], options, Path())
    path = as_path(given)
    described = path / SETTINGS_FILE if path.is_dir() else path
    home = described.parent
    has_settings = described.suffix.lower() == ".toml" and described.is_file()
    if has_settings:
        settings = _settings_in(described) | settings
    try:
        options = Options.read(settings)
    except InputError as error:
        raise InputError(f"{described.name}: {error}") from None
    if not has_settings:
        return _Request([path], options, home)
    paths = [home / as_path(name) for name in options.file] if options.file else [home]
    return _Request(paths, options, home)


def _settings_in(path: Path) -> dict[str, object]:
    """A guess that is written as a setting would pass for the user's word, so `init` lists its
    doubts beside it.
    """
    settings = read_toml(path)
    doubts = settings.pop(TO_CHECK, [])
    for doubt in doubts if isinstance(doubts, list) else [doubts]:
        warn(f"{path.name}: {doubt} Once you have checked that, delete it from {TO_CHECK}.")
    return settings


def _study(found: Frames, reading: Reading) -> Tables:
    """Check the tables that a reader found, and raise every fault of the whole reading."""
    options = reading.options
    _refuse_absent_columns(found, reading)
    for table in found.values():
        table.attrs["factors"] = [*table.attrs.get("factors", ()), *options.factors]
    tables = checked(found, reading.faults)
    if reading.faults.thorough and "sightings" in tables:
        check_tags(tables["sightings"], reading.faults)
    reading.faults.raise_any()
    death_notes.of_tables(tables, reading)
    spans_new_year = options.spans_new_year
    if spans_new_year is None:
        spans_new_year = surveys.spans_new_year(options) or spelt_as_spans(found)
    return Tables.of_checked(tables, options.simulated, spans_new_year, reading.audit)


def _refuse_absent_columns(found: Frames, reading: Reading) -> None:
    """A setting that names no column is probably misspelt, and must not pass for obeyed."""
    present = dict.fromkeys(name for table in found.values() for name in table)
    if unmatched := set(reading.options.ignore_columns) - reading.ignored:
        raise unknown("column to ignore called", unmatched.pop(), present, "ignore_columns")
    headers = {cells.header(name) for name in present}
    for name in reading.options.factors:
        if cells.header(name) not in headers:
            raise unknown("column", name, present, "factors")


@dataclass(frozen=True)
class _Book:
    """A workbook that has been read."""

    name: str
    grids: Frames  # by the title of the sheet

    def chosen(self, names: list[str] | None) -> list[pd.DataFrame]:
        """The sheets with these names, or else the only one."""
        if names is None and len(self.grids) != 1:
            raise InputError(
                f"{self.name} has the sheets {listing(self.grids) or '(none)'}. "
                "Set sheet to the one to read, or to a list of them."
            )
        titled = {cells.header(title): grid for title, grid in self.grids.items()}
        found = {}
        for name in names or self.grids:
            if cells.header(name) not in titled:
                raise unknown("sheet", name, self.grids, self.name)
            found[cells.header(name)] = titled[cells.header(name)]
        return list(found.values())


@dataclass(frozen=True)
class _Reader:
    """The ways from a source to a study's tables, which are not yet checked."""

    reading: Reading
    home: Path

    @property
    def options(self) -> Options:
        """The user's settings, with any that the file itself has added."""
        return self.reading.options

    @property
    def expected(self) -> set[str]:
        """The names by which a header is known."""
        return layouts.header_names(self.options)

    def any_source(self, paths: list[Path]) -> Frames:
        """A study in a folder, in one file, or in several files of sightings."""
        if not paths or len(set(paths)) < len(paths):
            raise InputError("Give at least one file, and none twice.")
        if len(paths) > 1:
            sightings = [path for path in paths if cells.header(path.stem) != "deaths"] or paths
            grids = [
                grid
                for path in sightings
                for grid in self.grids(path, self.expected, self.options.sheet)
            ]
            beside = [self.grids(path, self.expected)[0] for path in paths if path not in sightings]
            return self.records(grids, deaths=beside[0] if beside else None)
        [path] = paths
        if path.is_dir():
            return self.folder(path)
        if not path.is_file():
            raise InputError(f"There is no file or folder {path}.")
        found = self.one_file(path)
        if "animals" in found and "deaths" not in found:
            death_notes.of_neighbours(path, self.reading)
        return found

    def one_file(self, path: Path) -> Frames:
        """A study in a file of any format."""
        file = formats.File(path, self.reading, self.expected)
        form = formats.of_study(file)
        if isinstance(form, formats.TableFormat):
            grid = form.read(file)
            return (
                self.own_tables({"m_array": grid}, path.name)
                if layouts.is_m_array(grid)
                else self.records([grid])
            )
        if isinstance(form, formats.WorkbookFormat):
            return self.workbook(_Book(path.name, form.read(path)))
        if form.with_own_options:
            self.reading.options = form.with_own_options(file.text, path.name, self.options)
        return self.from_histories(form.read(file.text, path.name, self.reading))

    def workbook(self, book: _Book) -> Frames:
        """Our own tables if the sheets have their names, and else the team's records."""
        ours = {
            cells.header(title): grid
            for title, grid in book.grids.items()
            if cells.header(title) in schema.TABLES
        }
        ours = self.with_visits_if_ours(ours)
        # Anyone may call a sheet "sightings" or "deaths", so those names alone prove nothing.
        named_as_ours = any(kind not in ("sightings", "deaths") for kind in ours)
        if named_as_ours and self.options.sheet is None and not self.options.columns:
            return self.own_tables(ours, book.name)
        names = self.options.sheet or list(book.grids)
        others = [name for name in names if cells.header(name) != "deaths"]
        if "deaths" in ours and (len(others) == 1 or (others and self.options.sheet)):
            return self.records(book.chosen(others), book, deaths=ours["deaths"])
        return self.records(book.chosen(self.options.sheet), book)

    def folder(self, path: Path) -> Frames:
        """A study with a file for each table, which is named after it."""
        suffixes = formats.table_suffixes()
        files = [
            file
            for file in sorted(path.iterdir())
            if file.suffix.lower() in suffixes and file.is_file()
        ]
        grids = {}
        stems = {cells.header(file.stem) for file in files}
        for kind in (
            kind
            for kind in schema.TABLES
            if kind not in schema.BY_VISIT or stems >= {*schema.BY_VISIT}
        ):
            found = [file for file in files if cells.header(file.stem) == kind]
            if len(found) > 1:
                raise InputError(
                    f"{path} has {listing(file.name for file in found)}. Keep one file for each "
                    "table."
                )
            if found:
                grids[kind] = self.grids(found[0], {*schema.fields(kind), *self.expected})[0]
        grids = self.with_visits_if_ours(grids)
        if not grids:
            raise InputError(
                f"{path} holds no study. It needs animals.csv, sightings.csv and seasons.csv; or "
                "visits.csv and captures.csv; or a study.toml whose setting file names the data."
            )
        if "captures" in stems and "visits" not in stems and self.options.visits is None:
            doubt, cure = "There is no table visits beside it", "visits = false, or add that table"
            self.reading.guess(path.name, "the table captures", "not used", doubt, cure)
        if grids.keys() - {"deaths"} == {"sightings"}:
            return self.records([grids["sightings"]], deaths=grids.get("deaths"))
        return self.own_tables(grids, path.name)

    def with_visits_if_ours(self, grids: Frames) -> Frames:
        """Anyone may call a table "captures" or "visits". They are ours if both are there, and have
        a column visit.
        """
        found = [grids[kind] for kind in schema.BY_VISIT if kind in grids]
        headers = (
            map(cells.header, grid.iloc[sheets.header_row(grid, ["season", "visit"])])
            for grid in found
        )
        numbered = ["visit" in header for header in headers]
        if (
            len(found) == len(schema.BY_VISIT)
            and any(numbered)
            and self.options.visits is not False
        ):
            return grids
        return {kind: grid for kind, grid in grids.items() if kind not in schema.BY_VISIT}

    def grids(
        self, path: Path, expected: Collection[str], names: list[str] | None = None
    ) -> list[pd.DataFrame]:
        """A file's cells, or those of the sheets with these names."""
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        form = formats.of_table(path)
        if isinstance(form, formats.WorkbookFormat):
            return _Book(path.name, form.read(path)).chosen(names)
        return [form.read(formats.File(path, self.reading, expected))]

    def table(
        self, grid: pd.DataFrame, expected: Collection[str], named: columns.Columns
    ) -> pd.DataFrame:
        """The rows of a grid, under the header that has the `expected` names."""
        return sheets.table(
            grid, sheets.header_row(grid, expected), self.reading, _never_numbers(named)
        )

    def own_tables(self, grids: Frames, name: str) -> Frames:
        """A study that is already laid out as our tables are."""
        reading = self.reading
        if reading.options.visits and "visits" not in grids:
            raise InputError(
                f"{name} holds resight's own tables. For visits, add the tables visits and "
                "captures."
            )
        reading.warn_of_unused(
            name, "resight's own tables", RecordOptions, HistoryOptions, SightingOptions
        )
        found = {}
        for kind, grid in grids.items():
            table = self.table(grid, schema.fields(kind), {})
            if kind == "deaths" and "cause" not in map(cells.header, table):
                table = table.rename(
                    columns=lambda one: (
                        "cause" if cells.header(one) in words.CAUSE_HEADINGS else one
                    )
                )
            found[kind] = columns.ours(table, kind, reading)
        # A column that is missing or repeated is faulted later, by the schema.
        if _has_once(found.get("animals"), "animal"):
            identifiers.check_rounding(found["animals"], reading)
        if _has_once(found.get("sightings"), "animal", "season", "status"):
            found |= _live_and_dead(found, reading)
        if _has_once(found.get("captures"), "animal", "season", "status"):
            found["captures"] = _with_named_states(found["captures"], reading)
        return found

    def records(
        self,
        grids: list[pd.DataFrame],
        book: _Book | None = None,
        deaths: pd.DataFrame | None = None,
    ) -> Frames:
        """A study that is all in one table, or in several of one kind.

        `book` is the workbook that they are from, and `deaths` a file or sheet of that name beside
        them.
        """
        options = self.options
        if len(grids) > 1:
            for grid in grids:
                if layouts.has_histories(grid, options):
                    raise InputError(
                        f"{source(grid)} holds histories. Only rows of sightings can be joined "
                        "from several files."
                    )
        elif not layouts.has_sightings(grids[0], options):
            if deaths is not None and options.dead is None:
                doubt, cure = (
                    "Histories hold their own deaths",
                    "dead to the codes for a death, or to []",
                )
                self.reading.guess(source(deaths), "the table", "not used", doubt, cure)
            return self.from_histories(self.history_table(grids[0]))
        self.reading.warn_of_unused(source(grids[0]), "rows of sightings", HistoryOptions)
        records = dated.Records(
            sightings=[self.table(grid, self.expected, options.columns) for grid in grids],
            animals=self.further_table(options.animals, book),
            tag_history=self.further_table(options.tag_history, book),
            effort=self.further_table(options.effort, book),
            deaths=self.register_of_deaths(deaths, book),
            home=self.home,
        )
        return dated.tables(records, self.reading)

    def register_of_deaths(
        self, beside: pd.DataFrame | None, book: _Book | None
    ) -> pd.DataFrame | None:
        """The table that the setting `deaths` names; or else the one that lies `beside` the
        sightings.
        """
        where = self.options.deaths or Source()
        if beside is None or where.file is not None or where.sheet or self.options.dead == []:
            return self.further_table(self.options.deaths, book)
        self.reading.assume(deaths=where)
        return self.table(beside, roles.expected_names(where.columns), where.columns)

    def further_table(self, where: Source | None, book: _Book | None) -> pd.DataFrame | None:
        """A table that goes with rows of sightings: a data frame, a file, or another sheet of their
        workbook.
        """
        if where is None:
            return None
        expected = roles.expected_names(where.columns)
        names = [where.sheet] if where.sheet else None
        if isinstance(where.file, pd.DataFrame):
            grid = sheets.frame(where.file, "a data frame")
        elif where.file is not None:
            grid = self.grids(self.home / as_path(str(where.file)), expected, names)[0]
        elif book and names:
            grid = book.chosen(names)[0]
        else:
            raise InputError(
                "animals, tag_history, effort and deaths each need a file, or a sheet of this "
                "workbook."
            )
        return self.table(grid, expected, where.columns)

    def history_table(self, grid: pd.DataFrame) -> histories.Histories:
        """The histories in a grid, which may have no header."""
        reading, as_text = self.reading, _never_numbers(self.options.columns)
        at = sheets.header_row(grid, self.expected.difference(roles.WHEN))
        headed = wide.has_header(grid, at, reading)
        if headed:
            table = sheets.table(grid, at, reading, as_text)
        else:
            table = sheets.table(_below_titles(grid, at, reading), None, reading, as_text)
        if table.empty or table.columns.duplicated().any():
            raise InputError(
                f"{source(grid)} needs rows of data, under a header that names no column twice."
            )
        return wide.from_table(table, headed, reading)

    def from_histories(self, found: histories.Histories) -> Frames:
        """A study from capture histories, whichever reader found them."""
        self.reading.warn_of_unused(source(found.rows), "capture histories", SightingOptions)
        return histories.tables(found, self.reading)


def _has_once(table: pd.DataFrame | None, *names: str) -> bool:
    return table is not None and all(list(table).count(name) == 1 for name in names)


def _live_and_dead(found: Frames, reading: Reading) -> Frames:
    """Our `sightings` with its states named, and its deaths moved.

    The seasons stay as written, for the schema.
    """
    rows = found["sightings"]
    timed = rows.assign(season=cells.convert(rows["season"], cells.season, (), "Int64").parsed)
    dead = statuses.dead_rows(timed, "status", reading)
    made = {
        "sightings": rows[~dead].assign(status=statuses.with_names(timed[~dead], reading)["status"])
    }
    if (
        dead.any()
        and _has_once(found.get("animals"), "animal", "first_season")
        and _has_once(found.get("seasons"), "season")
    ):
        made["deaths"] = carcasses.from_own_sightings(found, dead, reading)
    return made


def _with_named_states(captures: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Our `captures`, in the user's `states`. A death is no capture."""
    timed = captures.assign(
        season=cells.convert(captures["season"], cells.season, (), "Int64").parsed
    )
    dead = cells.where(captures["status"], words.means_dead) & (reading.options.dead != [])
    cure = (
        "Set lost to 1 if it died on capture, and give its state. Move other deaths to the table "
        "deaths."
    )
    reading.faults.flag(
        "Death on a visit", captures, dead, lambda row: f"status is '{row['status']}'", cure
    )
    return captures.assign(status=statuses.with_names(timed, reading)["status"])


def _below_titles(grid: pd.DataFrame, at: int, reading: Reading) -> pd.DataFrame:
    """A grid that has no header, less the titles that stand above the history at position `at`."""
    all_codes = grid.iloc[:at].astype(object).map(wide.is_code).all(axis=1)
    titles = np.flatnonzero(~all_codes)
    start = titles[-1] + 1 if len(titles) else 0
    reading.audit.rows_read += start
    reading.audit.put_aside(source(grid), grid.index[:start], "above the first history")
    return grid.iloc[start:]


def _never_numbers(named: columns.Columns) -> list[str]:
    """The columns whose cells are text, whatever they look like."""
    theirs = [
        cells.header(name)
        for role in ("animal", "tag", "date", "ch")
        for name in named.get(role, ())
    ]
    return ["date", *theirs]
