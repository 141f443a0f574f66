"""The tables `visits` and `captures`, from rows of sightings that are read with `visits` set.

Each field day is a visit, unless the rows have numbered visits of their own.
"""

import pandas as pd

from resight.errors import InputError
from resight.io.read_context import ReadContext
from resight.io.sightings import marking
from resight.io.sightings.effort import describe_date
from resight.study import schema
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, source
from resight.study.lookups import SEASON_VISIT, Frames


def read_visit_numbers(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the rows with any `visit` as numbers, or raise an error if they cannot give visits."""
    setting = context.options.visits
    if not setting:
        return rows
    if isinstance(setting, list) or not ("date" in rows or "visit" in rows):
        raise InputError(
            f'{source(rows)} has a row for each sighting. Set visits = "days", and give each row a '
            "date, or a number in columns.visit. A list of visits is for capture histories."
        )
    n_seasons = rows["season"].nunique()
    if setting == "all" and n_seasons > 1:
        raise InputError(
            f'visits = "all" is for one closed season, but {source(rows)} has {n_seasons}. '
            'Set visits = "days" to keep them all, or choose one with span.'
        )
    if "visit" not in rows:
        return rows
    return rows.assign(visit=schema.read_field(rows, "visits", "visit", context.faults).array)


def make_tables(
    rows: pd.DataFrame, days: pd.DataFrame, marked: pd.DataFrame | None, context: ReadContext
) -> Frames:
    """Return `visits` from the field `days`, and `captures` from the `rows` of living animals.

    An animal of the table `marked` is a capture too, if it was marked on a field day.
    """
    if "lost" in rows:
        rows = rows.assign(lost=schema.read_field(rows, "captures", "lost", context.faults).array)
    if "visit" in rows:
        context.note(source(rows), "each visit", "a survey within its season", setting="visits")
        return {
            "visits": days[SEASON_VISIT].dropna().drop_duplicates(),
            "captures": _one_capture_per_visit(rows.dropna(subset="visit"), "visit"),
        }

    visits = _number_field_days(days, context)
    rows = rows.astype({"animal": "str"})
    if marked is not None and "date" in marked:
        rows = pd.concat([rows, _markings_on_visits(marked, visits, context)])
    captures = _one_capture_per_visit(rows, "date")
    visit_by_date = visits.set_index("date")["visit"]
    captures = captures.assign(visit=captures["date"].map(visit_by_date).array)
    return {
        "visits": visits.assign(date=visits["date"].dt.strftime("%Y-%m-%d")),
        "captures": captures.drop(columns="date"),
    }


def _number_field_days(days: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return a row for each field day, with its `visit` counted from 1 within its season."""
    context.note(source(days), "each field day", "a visit", setting="visits")
    visits = days.drop_duplicates().sort_values("date")
    context.faults.flag(
        FaultKind.FIELD_DAY_DESCRIBED_TWICE,
        visits,
        visits["date"].duplicated(),
        detail=describe_date,
        cure="Give one row for each field day, with its effort added up; or list the columns that "
        "differ in ignore_columns.",
    )
    # Otherwise each fault would be found again, in tables that the user never made.
    context.faults.raise_any()
    return visits.assign(visit=visits.groupby("season").cumcount().to_numpy() + 1)


def _one_capture_per_visit(rows: pd.DataFrame, visit_column: str) -> pd.DataFrame:
    """Return one capture for all an animal's rows of a visit. It is a loss if any of them is."""
    key = ["animal", "season", visit_column]
    captures = rows[key]
    if "lost" in rows:
        any_lost = rows.groupby(key, observed=True)["lost"].transform("max").fillna(0)
        captures = captures.assign(lost=any_lost.array)
    return captures.drop_duplicates(key)


def _markings_on_visits(
    marked: pd.DataFrame, visits: pd.DataFrame, context: ReadContext
) -> pd.DataFrame:
    """Return the dated markings that fall on a field day, as rows of sightings."""
    markings = marking.as_sightings(marked)
    on_a_visit = markings["date"].isin(visits["date"])
    if not on_a_visit.all() and context.options.effort is None:
        context.guess(
            source(markings),
            subject=f"the marking in {cite_rows(markings, ~on_a_visit)}",
            read_as="outside any visit",
            doubt="No sighting has that date. But if animals were sought then, it is a visit, and "
            "abundance needs it",
            cure="effort to a table of every field day",
        )
    return markings[on_a_visit].astype({"animal": "str"})
