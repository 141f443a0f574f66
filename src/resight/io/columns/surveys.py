"""Seasons: which one each row belongs to, which are in the study, and how they are spelt.

A season is named by a year. It is a calendar year unless the setting `season_start` says otherwise.
A season that spans New Year is named by the year of its January.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.io.columns.dates import read_dates
from resight.io.options import Options
from resight.io.read_context import ReadContext
from resight.study import cells, schema
from resight.study.faults import source

_YEAR = re.compile(r"\d{4}(\.0+)?")
_MIN_CENTURY_GAP = 50  # between two-digit years, to show that they lie in two centuries


def spell(seasons: np.ndarray) -> str:
    """Return sorted seasons in words, such as "1998 to 2001, 2003"."""
    after_gaps = np.flatnonzero(np.diff(seasons) > 1) + 1
    phrases = []
    for run in np.split(seasons, after_gaps):
        if len(run) > 1:
            phrases.append(f"{run[0]} to {run[-1]}")
        elif len(run) == 1:
            phrases.append(str(run[0]))
    return ", ".join(phrases)


def _parse_month_day(text: str) -> int:
    """Return a day of the year as a number that sorts: "10-01" is 1001."""
    return int(text.replace("-", ""))


def _month_days(dates: pd.Series) -> pd.Series:
    """Return each date's day of the year in the form that `_parse_month_day` gives."""
    return dates.dt.month * 100 + dates.dt.day


def _start_day(options: Options) -> int:
    return _parse_month_day(options.season_start or "01-01")


def spans_new_year(options: Options) -> bool:
    """Return whether the user's seasons start in one calendar year and end in the next."""
    start = _start_day(options)
    if start == _parse_month_day("01-01"):
        return False
    return options.season_end is None or _parse_month_day(options.season_end) < start


def seasons_of_dates(dates: pd.Series, options: Options) -> pd.Series:
    """Return the season of each date."""
    years = dates.dt.year.astype("Int64")
    if not spans_new_year(options):
        return years
    before_new_year = _month_days(dates) >= _start_day(options)
    return years.mask(before_new_year, years + 1)


def first_day(season: int, options: Options) -> pd.Timestamp:
    """Return the earliest date that belongs to a season."""
    year = season - 1 if spans_new_year(options) else season
    month, day = divmod(_start_day(options), 100)
    # The days are added, since a start such as "02-29" is no date in every year.
    return pd.Timestamp(year, month, 1) + pd.Timedelta(days=day - 1)


def _is_in_season(dates: pd.Series, options: Options) -> pd.Series:
    """Return which dates lie between `season_start` and `season_end`."""
    day = _month_days(dates)
    start = _start_day(options)
    end = _parse_month_day(options.season_end or "12-31")
    if start <= end:
        return day.between(start, end)
    return (day >= start) | (day <= end)


def holds_seasons(column: pd.Series) -> bool:
    """Return whether a column has cells, and each is a year or a span such as 1997/98."""
    fits = cells.where(
        column, lambda cell: cell == "" or _YEAR.fullmatch(cell) or cells.is_span(cell)
    )
    return bool(fits.all() and (column != "").any())


def read_times(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the rows with any `date` parsed, and with a `season`: their own, or their date's.

    A row whose date or season cannot be read is reported, and left out.
    """
    if "date" in rows:
        rows = rows.assign(date=read_dates(rows, "date", context).array)
        rows = rows[rows["date"].notna().to_numpy()]
    if "season" not in rows:
        return rows.assign(season=seasons_of_dates(rows["date"], context.options).array)
    seasons = schema.read_field(rows, "sightings", "season", context.faults)
    rows = rows.assign(season=add_centuries(seasons).array)
    return rows[seasons.notna().to_numpy()]


def add_centuries(seasons: pd.Series) -> pd.Series:
    """Return two-digit years that cross a century in full: 98, 99, 00, 01 are 1998 to 2001.

    Any other seasons are returned as they are.
    """
    years = np.unique(seasons.dropna().to_numpy(int))
    gaps = np.diff(years)
    if len(years) < 2 or years[-1] > 99 or gaps.max() < _MIN_CENTURY_GAP:
        return seasons
    # The widest gap lies between the study's last year and its first.
    last_year = years[gaps.argmax()]
    in_new_century = (seasons <= last_year).astype("Int64")
    return seasons + 1900 + 100 * in_new_century


def is_in_span(seasons: np.ndarray, span: Sequence[int], file: str) -> np.ndarray:
    """Return which of the seasons lie in the user's `span`, or raise an error if none does."""
    first, last = span
    inside = (seasons >= first) & (seasons <= last)
    if not inside.any():
        raise InputError(
            f"{file} has the seasons {spell(np.unique(seasons))}, and span = {span} takes none of "
            "them."
        )
    return inside


def is_outside_study(rows: pd.DataFrame, options: Options) -> np.ndarray:
    """Return which rows `restrict_to_study` would set aside."""
    outside = np.zeros(len(rows), bool)
    if options.season_end and "date" in rows:
        outside |= ~_is_in_season(rows["date"], options).to_numpy(bool)
    if options.span:
        outside |= ~rows["season"].between(*options.span).to_numpy(bool)
    return outside


def restrict_to_study(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Set aside the rows after `season_end` or outside the `span`, and return the others."""
    options = context.options
    if options.season_end and "date" in rows:
        rows = context.set_aside(rows, ~_is_in_season(rows["date"], options), "outside the season")
    if options.span and len(rows):
        inside = is_in_span(rows["season"].to_numpy(int), options.span, source(rows))
        rows = context.set_aside(rows, ~inside, "outside the span")
    return rows


def add_field_days(seasons: pd.DataFrame, file: str, context: ReadContext) -> pd.DataFrame:
    """Return the table `seasons` with the setting `field_days` as a column, if the user gave it."""
    field_days = context.options.field_days
    if field_days is None:
        return seasons
    if isinstance(field_days, list) and len(field_days) != len(seasons):
        raise InputError(
            f"{file} has {len(seasons)} surveyed seasons, so field_days needs one number or "
            f"{len(seasons)}."
        )
    return seasons.assign(field_days=field_days)
