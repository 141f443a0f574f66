"""The reader for rows of sightings, in a field team's own columns and codes.

The rows have a date, or else a season. Each step sets some of them aside, and those that are left
are merged:

1. `roles` and `surveys` find who and when each row is of, and `marking` reads any marked animals.
2. `identities` gives each animal one name.
3. `death_records` separates the rows that report a death.
4. `effort` finds the surveyed seasons.
5. `non_detections` and `user_codes` leave the live sightings, with their values.
6. `visit_tables`, `merging` and `dead_recoveries` make the study's tables.
"""

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.io import death_warnings
from resight.io.columns import identifiers, recognition, surveys
from resight.io.files import headers
from resight.io.read_context import ReadContext
from resight.io.sightings import (
    dead_recoveries,
    death_records,
    effort,
    identities,
    marking,
    merging,
    non_detections,
    roles,
    season_checks,
    user_codes,
    visit_tables,
)
from resight.io.sightings.effort import Effort
from resight.study.faults import source
from resight.study.lookups import Frames


def read(sheets: list[pd.DataFrame], side_sheets: Frames, context: ReadContext) -> Frames:
    """Return the unchecked tables of a study, from its sheets of sightings and its side sheets."""
    tables, side = _read_headers(sheets, side_sheets, context)
    all_rows = _read_times(roles.read_sightings(tables, context), context)
    marked = None
    if "animals" in side:
        marked = marking.read_marked_animals(side["animals"], "status" in all_rows, context)
    _check_codes_are_used(all_rows, marked, context)

    if side.keys() <= {"effort"}:  # no side table names any animal
        identifiers.warn_if_none_returns(all_rows, context)
    animal_by_tag = {}
    if "tag_history" in side:
        animal_by_tag = identities.read_tag_history(side["tag_history"], context)
    rows = identities.identify_animals(all_rows, marked, animal_by_tag, context)

    is_dead = death_records.find_deaths(rows, context)
    reports = _collect_reports(rows, is_dead, side.get("deaths"), marked, animal_by_tag, context)

    # All the rows count here, since one that names no animal still shows that someone was there.
    field_work = effort.rows_showing_field_work(
        all_rows,
        is_dead=all_rows.index.isin(rows.index[is_dead]),
        counts_days="effort" not in side,
        context=context,
    )
    # In a study of ringing and recovery every row may be a death, and the markings are its surveys.
    only_recoveries = False
    if field_work.empty and reports and marked is not None:
        only_recoveries = True
        field_work = marking.as_sightings(marked)
    _check_not_empty(field_work, context)
    if "date" in field_work and "season" not in context.options.columns and not only_recoveries:
        season_checks.check_dates(field_work, context)
    survey_effort = effort.find_effort(field_work, side.get("effort"), context)

    live = surveys.restrict_to_study(rows[~is_dead], context)
    live = non_detections.set_aside_unseen(live, context)
    if marked is not None:
        live = marking.check_sightings_follow_marking(live, marked, context)
        marked = marking.restrict_to_span(marked, context)
    if not only_recoveries:
        _check_not_empty(live, context)
    live = _read_values(live, has_deaths=bool(reports), context=context)

    study = _make_live_tables(live, marked, survey_effort, context)
    if reports:
        context.faults.raise_any()
        markings = marking.as_sightings(study["animals"] if marked is None else marked)
        live_records = pd.concat([live.filter(["animal", "season", "date"]), markings])
        # A death among the sightings was probably found by that season's field work. A register's
        # season is probably the one that opens the interval, as in our own table.
        timing: dead_recoveries.Timing = "before" if is_dead.any() else "after"
        study |= dead_recoveries.make_tables(reports, live_records, survey_effort, timing, context)
    for table in study.values():
        table.attrs = {"source": table.attrs.get("source", source(all_rows)), "from_reader": True}
    return study


def _read_headers(
    sheets: list[pd.DataFrame], side_sheets: Frames, context: ReadContext
) -> tuple[list[pd.DataFrame], Frames]:
    """Return the table in each sheet of sightings, and the side tables by name."""
    options = context.options
    expected = headers.study_names(options)
    tables = [headers.read_table(sheet, expected, options.columns, context) for sheet in sheets]
    side_tables = {}
    for name, sheet in side_sheets.items():
        user_columns = options.side_table(name).columns
        expected = headers.expected_names(user_columns)
        side_tables[name] = headers.read_table(sheet, expected, user_columns, context)
    return tables, side_tables


def _read_times(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the rows within the study, each with its `season` and any `date` and `visit`.

    A death may be found at any time, so a row that may be one stays even if it is outside.
    """
    if (rows[roles.time_column(rows)] == "").all():
        raise InputError(f"{source(rows)} has no dated rows below its header.")
    rows = user_codes.decode(rows, ["date", "season"], context)
    rows = surveys.read_times(rows, context)

    may_be_dead = death_records.may_be_deaths(rows, context)
    surely_live = rows[~may_be_dead]
    season_checks.check_seasons(surely_live, context)
    in_study = surveys.restrict_to_study(surely_live, context)
    rows = rows[may_be_dead | rows.index.isin(in_study.index)]
    _check_not_empty(rows, context)
    return visit_tables.read_visit_numbers(rows, context)


def _check_not_empty(rows: pd.DataFrame, context: ReadContext) -> None:
    """Raise the faults so far, or else an error that shows the audit, if no row is left."""
    if rows.empty:
        context.faults.raise_any()
        raise InputError(f"{source(rows)} has no sighting left. {context.audit}")


def _check_codes_are_used(
    rows: pd.DataFrame, marked: pd.DataFrame | None, context: ReadContext
) -> None:
    """Raise an error if the setting `codes` names a column that no table has."""
    present = {*rows.columns, "cause"}
    if marked is not None:
        present.update(marked.columns)
    for name in context.options.codes:
        if name not in present:
            raise unknown("column to decode called", name, rows.columns, place="codes")


def _collect_reports(
    rows: pd.DataFrame,
    is_dead: np.ndarray,
    register: pd.DataFrame | None,
    marked: pd.DataFrame | None,
    animal_by_tag: dict[str, str],
    context: ReadContext,
) -> list[pd.DataFrame]:
    """Return the reports of deaths: a table for any among the rows, and one for any `register`."""
    reports = []
    if is_dead.any():
        reports.append(death_records.make_reports(rows[is_dead], context))
    if register is not None and len(register):
        register = death_records.read_register(register, context)
        register = identities.identify_animals(register, marked, animal_by_tag, context)
        reports.append(death_records.make_reports(register, context))
    if not reports:
        death_warnings.warn_of_unused_columns(rows, context)
    return reports


def _read_values(live: pd.DataFrame, has_deaths: bool, context: ReadContext) -> pd.DataFrame:
    """Return live sightings with only the columns that have a role, each translated and typed."""
    live = live.drop(columns=[name for name in live if recognition.is_unused(name)])
    if has_deaths:  # the causes are in the reports, and describe no living animal
        live = live.drop(columns="cause", errors="ignore")
    live = user_codes.decode(live, live.columns.difference(["animal", "date", "season"]), context)
    return user_codes.read_states(live, context)


def _make_live_tables(
    live: pd.DataFrame, marked: pd.DataFrame | None, survey_effort: Effort, context: ReadContext
) -> Frames:
    """Return `animals`, `sightings` and `seasons`, with any `visits` and `captures`."""
    if not context.options.visits:
        return merging.make_tables(live, marked, context) | {"seasons": survey_effort.seasons}

    by_visit = visit_tables.make_tables(live, survey_effort.days, marked, context)
    live = live.drop(columns=["visit", "lost"], errors="ignore")
    tables = merging.make_tables(live, marked, context) | {"seasons": survey_effort.seasons}
    # The days seen then follow from the captures, which count a marking too.
    tables["sightings"] = tables["sightings"].drop(columns="days_seen", errors="ignore")
    return tables | by_visit
