"""The second step of reading: opening each file of a source, once, into sheets.

This module decides which files to open. `formats` knows how to open one, and what the sheets mean
is left to the later steps.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from resight.errors import InputError, listing
from resight.files import as_path
from resight.io import formats
from resight.io.files import headers, sheets
from resight.io.files.sheets import Workbook
from resight.io.formats import File, ProgramFile
from resight.io.options import SIDE_TABLES, Source
from resight.io.read_context import ReadContext
from resight.study import cells, schema
from resight.study.lookups import Frames


@dataclass(frozen=True)
class Folder:
    """An opened folder: the sheet of each file that is named after one of a study's tables."""

    path: Path
    sheets: Frames  # by the name of the table
    stems: set[str]  # the `name_key` of every file that could hold a table, opened or not


@dataclass(frozen=True)
class SheetList:
    """The sheets of a list of files, or the one sheet of a data frame."""

    sheets: list[pd.DataFrame]
    deaths: pd.DataFrame | None = None  # the sheet of a file in the list that is called "deaths"


# A bare data frame is the sheet of a file that holds one table.
type OpenedSource = pd.DataFrame | Workbook | ProgramFile | Folder | SheetList


@dataclass
class Opener:
    """The opener of the files of one reading. It keeps each, so that none is opened twice."""

    context: ReadContext
    _opened: dict[Path, pd.DataFrame | Workbook] = field(default_factory=dict)

    def open_source(self, source: list[Path] | pd.DataFrame) -> OpenedSource:
        """Open a data frame, a folder, one file, or several files of sightings."""
        if isinstance(source, pd.DataFrame):
            return SheetList([sheets.from_frame(source, "the data frame")])
        if not source or len(set(source)) < len(source):
            raise InputError("Give at least one file, and none twice.")
        if len(source) > 1:
            return self._open_list(source)
        path = source[0]
        if path.is_dir():
            return self._open_folder(path)
        if not path.is_file():
            raise InputError(f"There is no file or folder {path}.")

        expected = headers.study_names(self.context.options)
        opened = formats.open_study_file(File(path, self.context, expected))
        if not isinstance(opened, ProgramFile):
            self._opened[path] = opened
        return opened

    def open_side_sheets(self, workbook: Workbook | None, deaths: pd.DataFrame | None) -> Frames:
        """Return the sheets of the `SIDE_TABLES` that go with rows of sightings, by name.

        `workbook` is the sightings' own. `deaths` is a file or sheet of that name beside them,
        which is used unless the settings name another or say that there are no deaths.
        """
        options = self.context.options
        side_sheets = {}
        for name in SIDE_TABLES:
            setting = getattr(options, name)
            if name == "deaths" and deaths is not None and self._accepts_deaths_beside():
                self.context.assume(deaths=setting or Source())
                side_sheets[name] = deaths
            elif setting is not None:
                side_sheets[name] = self._open_side_sheet(setting, workbook)
        return side_sheets

    def _accepts_deaths_beside(self) -> bool:
        """Return whether the settings leave room for a table of deaths that they do not name."""
        options = self.context.options
        setting = options.side_table("deaths")
        return setting.file is None and not setting.sheet and options.dead != []

    def _open_side_sheet(self, setting: Source, workbook: Workbook | None) -> pd.DataFrame:
        """Return the sheet that a setting names: a data frame, a file, or a sheet of `workbook`."""
        titles = [setting.sheet] if setting.sheet else None
        if isinstance(setting.file, pd.DataFrame):
            return sheets.from_frame(setting.file, "a data frame")
        if setting.file is not None:
            path = self.context.home / as_path(str(setting.file))
            return self._open_sheets(path, headers.expected_names(setting.columns), titles)[0]
        if workbook and titles:
            return workbook.select(titles)[0]
        raise InputError(
            "animals, tag_history, effort and deaths each need a file, or a sheet of this workbook."
        )

    def _open_list(self, paths: list[Path]) -> SheetList:
        """Open several files of sightings, among which there may be one called "deaths"."""
        options = self.context.options
        expected = headers.study_names(options)
        sighting_paths = [path for path in paths if cells.name_key(path.stem) != "deaths"] or paths
        sightings = []
        for path in sighting_paths:
            sightings += self._open_sheets(path, expected, options.sheet)
        deaths = []
        for path in paths:
            if path not in sighting_paths:
                deaths += self._open_sheets(path, expected)
        return SheetList(sightings, deaths[0] if deaths else None)

    def _open_folder(self, folder: Path) -> Folder:
        """Open the files of a folder that are named after a study's tables."""
        paths = formats.list_table_files(folder)
        stems = {cells.name_key(path.stem) for path in paths}
        has_visit_pair = stems.issuperset(schema.BY_VISIT)
        study_names = headers.study_names(self.context.options)
        by_kind = {}
        for kind in schema.TABLES:
            if kind in schema.BY_VISIT and not has_visit_pair:
                continue
            matches = [path for path in paths if cells.name_key(path.stem) == kind]
            if len(matches) > 1:
                names = listing(path.name for path in matches)
                raise InputError(f"{folder} has {names}. Keep one file for each table.")
            if matches:
                expected = study_names.union(schema.fields(kind))
                by_kind[kind] = self._open_sheets(matches[0], expected)[0]
        return Folder(folder, by_kind, stems)

    def _open_sheets(
        self, path: Path, expected: Collection[str], titles: list[str] | None = None
    ) -> list[pd.DataFrame]:
        """Return a file's only sheet, or a workbook's sheets with these titles.

        `expected` has the names that its header is likely to hold.
        """
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        if path not in self._opened:
            self._opened[path] = formats.open_table_file(File(path, self.context, expected))
        opened = self._opened[path]
        return opened.select(titles) if isinstance(opened, Workbook) else [opened]
