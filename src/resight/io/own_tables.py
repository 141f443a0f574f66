"""The reader for a study that is already laid out as resight's own tables are.

Little is left to do: each sheet's header is found, status codes get the user's names, and
sightings that report a death move to the table `deaths`. The schemas check the rest afterwards.
"""

import pandas as pd

from resight.errors import InputError
from resight.io.columns import identifiers, recognition, statuses
from resight.io.files import headers
from resight.io.options import HistoryOptions, RecordOptions, SightingOptions
from resight.io.read_context import ReadContext
from resight.io.sightings import dead_recoveries
from resight.study import cells, schema, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.lookups import Frames


def read(sheets: Frames, name: str, context: ReadContext) -> Frames:
    """Return the unchecked tables in the sheets of the file or folder with this name."""
    if context.options.visits and "visits" not in sheets:
        raise InputError(
            f"{name} holds resight's own tables. For visits, add the tables visits and captures."
        )
    context.warn_of_unused_settings(
        name, "resight's own tables", RecordOptions, HistoryOptions, SightingOptions
    )
    tables = {kind: _read_table(kind, sheet, context) for kind, sheet in sheets.items()}

    # A column that is missing or repeated is reported later, by the schema.
    if _has_columns(tables, "animals", ["animal"]):
        identifiers.check_rounding(tables["animals"], context)
    if _has_columns(tables, "sightings", ["animal", "season", "status"]):
        tables |= _separate_deaths(tables, context)
    if _has_columns(tables, "captures", ["animal", "season", "status"]):
        tables["captures"] = _name_capture_states(tables["captures"], context)
    return tables


def _read_table(kind: str, sheet: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return one sheet as a table of this kind, with our spelling for the columns that are ours."""
    table = headers.read_table(sheet, schema.fields(kind), user_columns={}, context=context)
    if kind == "deaths" and "cause" not in cells.names_by_key(table.columns):
        causes = [name for name in table if vocabulary.is_cause_heading(name)]
        table = table.rename(columns=dict.fromkeys(causes, "cause"))
    return recognition.recognise_fields(table, kind, context)


def _has_columns(tables: Frames, kind: str, names: list[str]) -> bool:
    """Return whether the table of this kind is there, and has each of these columns once."""
    return kind in tables and all(list(tables[kind]).count(name) == 1 for name in names)


def _with_parsed_seasons(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with their seasons as numbers, and no fault for one that is unreadable.

    This copy serves only to judge the status codes. The tables keep their seasons as written, for
    the schema to read and report.
    """
    return rows.assign(season=cells.convert(rows["season"], cells.parse_season, "Int64").parsed)


def _separate_deaths(tables: Frames, context: ReadContext) -> Frames:
    """Return `sightings` with its states named, and `deaths` with the rows that report one."""
    sightings = tables["sightings"]
    parsed = _with_parsed_seasons(sightings)
    is_dead = statuses.find_dead_rows(parsed, context)
    status = statuses.name_states(parsed[~is_dead], context)["status"]
    separated = {"sightings": sightings[~is_dead].assign(status=status)}

    has_markings = _has_columns(tables, "animals", ["animal", "first_season"])
    has_seasons = _has_columns(tables, "seasons", ["season"])
    if is_dead.any() and has_markings and has_seasons:
        separated["deaths"] = dead_recoveries.from_own_sightings(tables, is_dead, context)
    return separated


def _name_capture_states(captures: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return `captures` with its states named. A death is no capture, and is a fault."""
    if context.options.dead != []:
        context.faults.flag(
            FaultKind.DEATH_ON_A_VISIT,
            captures,
            cells.where(captures["status"], vocabulary.means_dead),
            detail=lambda row: f"status is '{row['status']}'",
            cure="Set lost to 1 if it died on capture, and give its state. Move other deaths to "
            "the table deaths.",
        )
    status = statuses.name_states(_with_parsed_seasons(captures), context)["status"]
    return captures.assign(status=status)
