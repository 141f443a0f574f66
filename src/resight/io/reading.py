"""Reading a study: the way from a user's files to checked tables.

The data go one way, through five steps. No step goes back to an earlier one.

1. `study_settings` follows the path to any study.toml, and gives the files and the options.
2. `opening` opens each file once, into *sheets*: grids of text that have no meaning yet. It uses
   the table of file formats in `formats`.
3. `layouts` looks at the sheets, and tells which of the four layouts they have.
4. That layout's reader gives the cells their meaning, and returns unchecked tables:

   - resight's own tables: `own_tables`.
   - A row for each sighting: `sightings.dated`. Only this layout has side tables, such as a list
     of the marked animals, so their files are opened once the layout is known.
   - A row for each capture history: `histories.wide`, and then `histories.conversion`.
   - A file of MARK or E-SURGE, which is handed on as text: `programs`, and then
     `histories.conversion`.

5. `resight.study.tables` checks the tables, just as it checks data frames that a user gives.

A `ReadContext` goes along, and collects every choice, fault and row set aside. `init` is not on
this way: it drafts a study.toml, and tries the draft by calling `read`.
"""

from pathlib import Path

import pandas as pd

from resight.errors import unknown
from resight.files import PathLike
from resight.io import death_warnings, layouts, own_tables
from resight.io.columns import surveys
from resight.io.formats import ProgramFile
from resight.io.histories import conversion, wide
from resight.io.opening import Opener
from resight.io.read_context import ReadContext
from resight.io.sightings import dated
from resight.io.study_settings import make_request
from resight.study import cells
from resight.study.consistency import check_tags
from resight.study.faults import Faults
from resight.study.lookups import Frames
from resight.study.tables import Tables, has_spanning_seasons, validate


def read(
    given: PathLike | list[PathLike] | pd.DataFrame, settings: dict[str, object], thorough: bool
) -> Tables:
    """Return the checked study in a file, a list of files, a folder or a data frame.

    A `thorough` reading lists every faulty row, and checks that no tag grows back.
    """
    request = make_request(given, settings)
    context = ReadContext(request.options, request.home, Faults(thorough=thorough))
    opener = Opener(context)
    layout = layouts.identify(opener.open_source(request.source), context)
    tables = _read_layout(layout, opener, context)
    if path := _single_file(request.source):
        death_warnings.warn_of_file_beside(path, tables, context)
    return _check(tables, context)


def _read_layout(layout: layouts.Layout, opener: Opener, context: ReadContext) -> Frames:
    """Return the unchecked tables that the layout's own reader finds."""
    match layout:
        case layouts.OwnTables():
            return own_tables.read(layout.sheets, layout.name, context)
        case layouts.SightingSheets():
            side_sheets = opener.open_side_sheets(layout.workbook, layout.deaths)
            return dated.read(layout.sheets, side_sheets, context)
        case layouts.HistorySheet():
            return conversion.to_tables(wide.read(layout.sheet, context), context)
        case ProgramFile():
            return conversion.to_tables(layout.read(context), context)


def _single_file(source: list[Path] | pd.DataFrame) -> Path | None:
    """Return the path of a source that is one file, and None for any other source."""
    if isinstance(source, list) and len(source) == 1 and source[0].is_file():
        return source[0]
    return None


def _check(tables: Frames, context: ReadContext) -> Tables:
    """Return the study in a reader's tables, or raise every fault of the whole reading."""
    options = context.options
    _check_named_columns_exist(tables, context)
    for table in tables.values():
        table.attrs["factors"] = [*table.attrs.get("factors", ()), *options.factors]

    validated = validate(tables, context.faults)
    if context.faults.thorough and "sightings" in validated:
        check_tags(validated["sightings"], context.faults)
    context.faults.raise_any()
    death_warnings.review_deaths(validated, context)

    spans_new_year = options.spans_new_year
    if spans_new_year is None:
        spans_new_year = surveys.spans_new_year(options) or has_spanning_seasons(tables)
    return Tables.from_validated(validated, options.simulated, spans_new_year, context.audit)


def _check_named_columns_exist(tables: Frames, context: ReadContext) -> None:
    """Raise an error if `ignore_columns` or `factors` names a column that no table has.

    Such a name is probably misspelt, and the setting must not pass for obeyed.
    """
    names = []
    for table in tables.values():
        names += list(table.columns)
    names = list(dict.fromkeys(names))

    for pattern in context.options.ignore_columns:
        if pattern not in context.matched_ignore_patterns:
            raise unknown("column to ignore called", pattern, names, place="ignore_columns")
    present = cells.names_by_key(names)
    for factor in context.options.factors:
        if cells.name_key(factor) not in present:
            raise unknown("column", factor, names, place="factors")
