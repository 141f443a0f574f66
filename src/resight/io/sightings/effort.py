"""The surveyed seasons and their field days: from the side table `effort`, or the sightings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import recognition, surveys
from resight.io.read_context import ReadContext
from resight.io.sightings import roles
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source


class Effort(NamedTuple):
    """The field work of a study."""

    seasons: pd.DataFrame  # the study's table `seasons`
    # The `season`, and any `date` or `visit`, of each piece of field work. A day may stand in many
    # rows. With visits, the other columns of the side table are here too.
    days: pd.DataFrame


def rows_showing_field_work(
    rows: pd.DataFrame, is_dead: np.ndarray, counts_days: bool, context: ReadContext
) -> pd.DataFrame:
    """Return the rows within the study that show a survey.

    A carcass may be found at any time. So it shows one only if the rows are to count the field
    days, and it was found between two live sightings of a season.
    """
    in_study = ~surveys.is_outside_study(rows, context.options)
    rows = rows[in_study]
    is_dead = is_dead[in_study]
    if not counts_days or "date" not in rows:
        return rows[~is_dead]
    live_dates = rows["date"].mask(is_dead).groupby(rows["season"].to_numpy(int))
    during_survey = rows["date"].between(live_dates.transform("min"), live_dates.transform("max"))
    return rows[during_survey.to_numpy()]


def find_effort(
    field_work: pd.DataFrame, side_table: pd.DataFrame | None, context: ReadContext
) -> Effort:
    """Return the effort that the side table lists, or else that the rows of `field_work` show."""
    times = ["season", "date", "visit"] if context.options.visits else ["season", "date"]
    field_work = field_work.filter(times)
    if side_table is None:
        effort = Effort(_seasons_from_rows(field_work, context), days=field_work)
        basis = "those with any row"
    else:
        effort = _read_side_table(side_table, field_work, context)
        basis = f"those in {source(side_table)}"
    seasons = surveys.spell(np.unique(effort.seasons["season"].to_numpy(int)))
    context.note(source(field_work), "the surveyed seasons", f"{seasons}: {basis}", "effort")
    return effort


def _seasons_from_rows(field_work: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the seasons that have any row. Their field days are the dates that have any."""
    if "date" in field_work and "visit" not in field_work and context.options.field_days is None:
        return _count_field_days(field_work)
    seasons = pd.DataFrame({"season": np.unique(field_work["season"].to_numpy(int))})
    return surveys.add_field_days(seasons, source(field_work), context)


def _count_field_days(days: pd.DataFrame) -> pd.DataFrame:
    """Return the table `seasons`, with each season's number of distinct dates."""
    return days.groupby("season")["date"].nunique().reset_index(name="field_days")


def _read_side_table(table: pd.DataFrame, field_work: pd.DataFrame, context: ReadContext) -> Effort:
    """Return the effort in a table that has a row for each season, or for each field day."""
    user_columns = context.options.side_table("effort").columns
    table = roles.assign_basic_roles(table, user_columns, [], context)
    table = roles.assign_time(table, "season", user_columns, context)
    for name in table.columns:
        if recognition.heading_key(name) == "surveyed":
            says_no = cells.where(table[name], vocabulary.means_no)
            table = context.set_aside(table, says_no, "not surveyed")

    if "date" not in table:
        return Effort(_read_seasons(table, context), days=field_work)
    if "visit" in field_work:
        raise InputError(
            f"{source(table)} lists field days, which are then the visits. Leave out columns.visit."
        )
    days = _read_field_days(table, context)
    if "date" in field_work:
        _check_against_field_days(field_work, days, context)
    return Effort(_count_field_days(days), days)


def _read_seasons(table: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return a side table with a row for each season as the study's table `seasons`."""
    if "season" not in table:
        raise InputError(f"{source(table)} needs a date or a season. Name it in effort.columns.")
    user_columns = context.options.side_table("effort").columns
    if "field_days" not in user_columns:
        table = roles.adopt_column(table, "field_days", ["field_days", "days"], context)
    table = recognition.recognise_fields(table, "seasons", context, named_by_user=user_columns)
    return surveys.restrict_to_study(surveys.read_times(table, context), context)


def _read_field_days(table: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the `date` and `season` of each field day. With visits, other columns are kept too."""
    names_seasons = "season" in context.options.side_table("effort").columns
    days = table[["date", "season"] if names_seasons else ["date"]]
    others = table.drop(columns=days.columns)
    # The date settles the season and the visit, so a column of either name is the user's own.
    clashing = [name for name in others if name.strip().lower() in ("season", "visit")]
    others = others.rename(columns={name: recognition.covariate_name(name) for name in clashing})
    if context.options.visits:
        days = recognition.recognise_fields(others, "visits", context).assign(**days)
    elif len(others.columns):
        context.note(source(table), listing(others.columns), 'not used, without visits = "days"')
    return surveys.restrict_to_study(surveys.read_times(days, context), context)


def describe_date(row: pd.Series) -> str:
    """Return a row's date, for the detail of a fault."""
    return f"{row['date']:%Y-%m-%d}"


def _check_against_field_days(rows: pd.DataFrame, days: pd.DataFrame, context: ReadContext) -> None:
    """Check that each dated row is of one of the field `days`, and in that day's season."""
    season_by_date = days.drop_duplicates("date").set_index("date")["season"]
    season_of_day = rows["date"].map(season_by_date)
    context.faults.flag(
        FaultKind.SIGHTING_ON_NO_FIELD_DAY,
        rows,
        season_of_day.isna(),
        detail=describe_date,
        cure=f"Correct the date, or add that day to {source(days)}. season_end and span set such "
        "rows aside.",
    )
    seasons_differ = (season_of_day != rows["season"]).to_numpy(bool, na_value=False)
    is_first_of_day = ~rows["date"].duplicated()
    context.faults.flag(
        FaultKind.FIELD_DAY_IN_TWO_SEASONS,
        rows.assign(_season_of_day=season_of_day),
        seasons_differ & season_of_day.notna() & is_first_of_day,
        detail=lambda row: (
            f"{describe_date(row)} is in season {row['season']} here, and in "
            f"{row['_season_of_day']} in {source(days)}"
        ),
        cure="Name the field days' own seasons in effort.columns.season, or set season_start, or "
        "correct the season.",
    )
