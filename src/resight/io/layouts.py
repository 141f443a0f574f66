"""The third step of reading: telling which layout the opened sheets have.

A *layout* is a way to arrange a study in sheets, and each has its own reader. The user's settings
decide it where they can. Otherwise the names of the files, sheets and columns do.
"""

from dataclasses import dataclass

import pandas as pd

from resight.errors import InputError
from resight.io.columns.recognition import IDENTIFIER_NAMES, TIME_NAMES
from resight.io.files import headers
from resight.io.files.sheets import Workbook
from resight.io.formats import ProgramFile
from resight.io.histories import season_columns
from resight.io.opening import Folder, OpenedSource, SheetList
from resight.io.options import HistoryOptions, Options
from resight.io.read_context import ReadContext
from resight.study import cells, schema
from resight.study.faults import source
from resight.study.lookups import Frames


@dataclass(frozen=True)
class OwnTables:
    """Sheets that are laid out as resight's own tables are."""

    name: str  # of the file or folder
    sheets: Frames  # by the name of the table


@dataclass(frozen=True)
class SightingSheets:
    """Sheets with a row for each sighting, or for each animal and season."""

    sheets: list[pd.DataFrame]
    workbook: Workbook | None  # the workbook that they are from
    deaths: pd.DataFrame | None  # a file or sheet of that name beside them


@dataclass(frozen=True)
class HistorySheet:
    """A sheet with a row for each capture history."""

    sheet: pd.DataFrame


type Layout = OwnTables | SightingSheets | HistorySheet | ProgramFile


def identify(opened: OpenedSource, context: ReadContext) -> Layout:
    """Return the sheets of a source that hold the study, as their layout."""
    if isinstance(opened, ProgramFile):
        return opened
    if isinstance(opened, Folder):
        return _identify_folder(opened, context)
    if isinstance(opened, Workbook):
        return _identify_workbook(opened, context)
    if isinstance(opened, SheetList):
        return _identify_records(opened.sheets, context, deaths=opened.deaths)
    if is_m_array(opened):
        return OwnTables(source(opened), {"m_array": opened})
    return _identify_records([opened], context)


def _identify_folder(folder: Folder, context: ReadContext) -> Layout:
    """Return a folder's layout: our own tables, unless it has only sightings and perhaps deaths."""
    sheets = _drop_foreign_visits(folder.sheets, context.options)
    if not sheets:
        raise InputError(
            f"{folder.path} holds no study. It needs animals.csv, sightings.csv and seasons.csv; "
            "or visits.csv and captures.csv; or a study.toml whose setting file names the data."
        )
    has_captures_alone = "captures" in folder.stems and "visits" not in folder.stems
    if has_captures_alone and context.options.visits is None:
        context.guess(
            folder.path.name,
            subject="the table captures",
            read_as="not used",
            doubt="There is no table visits beside it",
            cure="visits = false, or add that table",
        )
    if sheets.keys() - {"deaths"} == {"sightings"}:
        return _identify_records([sheets["sightings"]], context, deaths=sheets.get("deaths"))
    return OwnTables(folder.path.name, sheets)


def _identify_workbook(workbook: Workbook, context: ReadContext) -> Layout:
    """Return a workbook's layout: our own tables if its sheets have their names."""
    options = context.options
    by_kind = {}
    for title, sheet in workbook.sheets.items():
        if cells.name_key(title) in schema.TABLES:
            by_kind[cells.name_key(title)] = sheet
    by_kind = _drop_foreign_visits(by_kind, options)

    # Anyone may call a sheet "sightings" or "deaths", so those names alone prove nothing.
    has_our_names = bool(by_kind.keys() - {"sightings", "deaths"})
    if has_our_names and options.sheet is None and not options.columns:
        return OwnTables(workbook.name, by_kind)

    titles = options.sheet or list(workbook.sheets)
    live_titles = [title for title in titles if cells.name_key(title) != "deaths"]
    sightings_are_clear = len(live_titles) == 1 or bool(live_titles and options.sheet)
    if "deaths" in by_kind and sightings_are_clear:
        return _identify_records(workbook.select(live_titles), context, workbook, by_kind["deaths"])
    return _identify_records(workbook.select(options.sheet), context, workbook)


def _drop_foreign_visits(sheets: Frames, options: Options) -> Frames:
    """Return the sheets without "visits" and "captures", unless those are our tables.

    Anyone may use these names. They are ours if both are there, and one has a column `visit`.
    """
    pair = [sheets[kind] for kind in schema.BY_VISIT if kind in sheets]
    has_both = len(pair) == len(schema.BY_VISIT)
    has_visit = any("visit" in headers.header_keys(sheet, ["season", "visit"]) for sheet in pair)
    if has_both and has_visit and options.visits is not False:
        return sheets
    return {kind: sheet for kind, sheet in sheets.items() if kind not in schema.BY_VISIT}


def _identify_records(
    sheets: list[pd.DataFrame],
    context: ReadContext,
    workbook: Workbook | None = None,
    deaths: pd.DataFrame | None = None,
) -> SightingSheets | HistorySheet:
    """Return the layout of a field team's own records: rows of sightings, or capture histories."""
    options = context.options
    if len(sheets) == 1 and not _has_sightings(sheets[0], options):
        if deaths is not None and options.dead is None:
            context.guess(
                source(deaths),
                subject="the table",
                read_as="not used",
                doubt="Histories hold their own deaths",
                cure="dead to the codes for a death, or to []",
            )
        return HistorySheet(sheets[0])

    if len(sheets) > 1:
        for sheet in sheets:
            if has_histories(sheet, options):
                raise InputError(
                    f"{source(sheet)} holds histories. Only rows of sightings can be joined from "
                    "several files."
                )
    context.warn_of_unused_settings(source(sheets[0]), "rows of sightings", HistoryOptions)
    return SightingSheets(sheets, workbook, deaths)


def is_m_array(sheet: pd.DataFrame) -> bool:
    """Return whether a sheet has the columns of our table `m_array`."""
    fields = schema.fields("m_array")
    return headers.header_keys(sheet, fields).issuperset(fields)


def _has_sightings(sheet: pd.DataFrame, options: Options) -> bool:
    """Return whether each row of a sheet is a sighting, by the settings or else by the header."""
    if options.season_columns or "ch" in options.columns or options.header is False:
        return False
    if options.columns.get("date") or options.columns.get("season"):
        return True
    names = headers.header_keys(sheet, headers.study_names(options))
    has_time = not names.isdisjoint(TIME_NAMES)
    has_animal = not names.isdisjoint(IDENTIFIER_NAMES) or "animal" in options.columns
    if "date" in names or (has_time and has_animal):
        return not has_histories(sheet, options)
    return False


def has_histories(sheet: pd.DataFrame, options: Options) -> bool:
    """Return whether a sheet has capture histories, in a column `ch` or a column for each season.

    Dated rows in which an animal comes twice are never histories.
    """
    header_row = headers.find_header(sheet, headers.study_names(options))
    body = sheet.iloc[header_row + 1 :].set_axis(sheet.iloc[header_row].tolist(), axis=1)
    body = body.loc[:, ~body.columns.duplicated()]
    names = cells.names_by_key(body.columns)
    if "date" in names and _repeats_an_animal(body, options):
        return False
    if "ch" in names:
        return True
    for column_set in season_columns.find_sets(body.columns):
        # A pair such as tag1 and tag2 is no run of seasons, unless its numbers are years.
        is_run = len(column_set) > 2 or season_columns.is_year(min(column_set.values()))
        if is_run and season_columns.holds_histories(body, column_set):
            return True
    return False


def _repeats_an_animal(body: pd.DataFrame, options: Options) -> bool:
    """Return whether any identifier stands in two rows."""
    keys = {cells.name_key(name) for name in options.columns.get("animal", IDENTIFIER_NAMES)}
    identifiers = body[[name for name in body if cells.name_key(name) in keys]]
    if identifiers.columns.empty:
        return False
    is_filled = (identifiers != "").all(axis=1).to_numpy()
    return bool(identifiers[is_filled].duplicated().any())
