"""Checks that rows of sightings have been divided into the right seasons."""

import numpy as np
import pandas as pd

from resight.io.columns import recognition, surveys
from resight.io.read_context import ReadContext
from resight.study import cells
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, source

# A season is lone, and may be mistyped, if it is far from any other and has hardly a row.
_MAX_YEARS_TO_NEIGHBOUR = 3
_MAX_LONE_ROWS = 2
_MAX_LONE_SHARE = 0.1
# Field work runs on across New Year if it pauses there for fewer days than this.
_MIN_BREAK_BETWEEN_SEASONS = 150
# A longer gap, in days, cuts the year into separate periods of field work.
_MAX_GAP_WITHIN_PERIOD = 60
# The shares of all the rows that make a period rare, and that make it minor.
_RARE_SHARE = 0.02
_MINOR_SHARE = 0.25


def check_seasons(rows: pd.DataFrame, context: ReadContext) -> None:
    """Warn where the file does not agree with the seasons that its rows were given."""
    options = context.options
    has_side_table = options.animals or options.effort or options.deaths
    for setting in ("season_start", "season_end"):
        if context.is_set(setting) and "date" not in rows and not has_side_table:
            context.guess(
                source(rows),
                subject="each season",
                read_as="written",
                doubt=f"It has no dates for {setting} to divide",
                cure="columns.date",
            )
    if "season" not in options.columns and not options.season_start:
        _warn_of_own_seasons(rows, context)
    if not options.span and not options.effort:
        _warn_of_lone_seasons(rows, context)


def _warn_of_own_seasons(rows: pd.DataFrame, context: ReadContext) -> None:
    """Warn if the file's own column of seasons shows that they are not calendar years.

    Beside dates, such a column has no role.
    """
    unused = [name for name in rows if recognition.is_unused(name)]
    names = [name for name in unused if cells.name_key(recognition.heading(name)) == "season"]
    if not names or not surveys.holds_seasons(rows[names[0]]):
        return
    name = names[0]
    pairs = rows.loc[rows[name] != "", [name, "season"]].drop_duplicates()
    if pairs[name].duplicated().any():
        context.guess(
            source(rows),
            subject="the seasons",
            read_as="calendar years",
            doubt="But its own column of seasons divides them otherwise",
            cure='columns.season = "season" to use that column, or season_start',
        )


def _warn_of_lone_seasons(rows: pd.DataFrame, context: ReadContext) -> None:
    """Warn of a season that is years from any other, and has hardly a row."""
    season_of_row = rows["season"].to_numpy(int)
    seasons, n_rows = np.unique(season_of_row, return_counts=True)
    gaps = np.diff(seasons, prepend=-np.inf, append=np.inf)
    is_far = np.minimum(gaps[:-1], gaps[1:]) > _MAX_YEARS_TO_NEIGHBOUR
    is_sparse = (n_rows <= _MAX_LONE_ROWS) & (n_rows < _MAX_LONE_SHARE * len(rows))
    lone = seasons[is_far & is_sparse]
    if len(lone):
        context.guess(
            source(rows),
            subject=f"{surveys.spell(lone)} ({cite_rows(rows, np.isin(season_of_row, lone))})",
            read_as="a surveyed season",
            doubt="But it is years from any other, and has hardly a row, so the year may be "
            "mistyped",
            cure="span",
        )


def check_dates(rows: pd.DataFrame, context: ReadContext) -> None:
    """Check that calendar years, or the seasons that the user set, suit the dates of field work."""
    options = context.options
    if options.season_start is None and _runs_over_new_year(rows["date"]):
        context.faults.add(
            FaultKind.SEASONS_NOT_DEFINED,
            source(rows),
            detail="field work runs on across New Year",
            cure='Set season_start to the first day of a season, such as "10-01"; or "01-01" for '
            "calendar years. Or name the file's own in columns.season.",
        )
        return
    if options.season_end is not None or options.effort is not None:
        return
    is_stray = _is_stray_date(rows)
    if is_stray.any():
        context.guess(
            source(rows),
            subject=f"the date in {cite_rows(rows, is_stray)}",
            read_as="a field day",
            doubt="But that is far from the usual time of year, and a chance sighting makes its "
            "season count as surveyed",
            cure='season_end to the last day of a season, such as "02-28", with season_start; or '
            "effort. span leaves out whole seasons",
        )


def _runs_over_new_year(dates: pd.Series) -> bool:
    days = pd.Series(dates.dropna().unique()).sort_values()
    in_next_year = days.dt.year.diff() == 1
    soon_after = days.diff().dt.days < _MIN_BREAK_BETWEEN_SEASONS
    return bool((in_next_year & soon_after).any())


def _is_stray_date(rows: pd.DataFrame) -> np.ndarray:
    """Return which rows are from a rare time of year, or from a season with only minor times."""
    day_of_year = rows["date"].dt.day_of_year.to_numpy()
    days = np.unique(day_of_year)
    # The year is a circle, so the last period of field work may run on into the first.
    gap_after = np.diff(days, append=days[0] + 365)
    period_ends = days[gap_after > _MAX_GAP_WITHIN_PERIOD]
    period = np.searchsorted(period_ends, day_of_year) % max(len(period_ends), 1)

    share_of_period = np.bincount(period)[period] / len(rows)
    is_minor = pd.Series(share_of_period <= _MINOR_SHARE)
    season_is_all_minor = is_minor.groupby(rows["season"].to_numpy(int)).transform("all")
    return (share_of_period <= _RARE_SHARE) | season_is_all_minor.to_numpy()
