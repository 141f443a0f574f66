"""Which season each row belongs to, and how much field work each season had."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.io.columns.dates import read_dates
from resight.io.options import Options
from resight.io.read_context import Reading
from resight.study import cells, schema
from resight.study.faults import cite, source

_YEAR = re.compile(r"\d{4}(\.0+)?")
_LONE = 3  # seasons between a stray year and any other
_APART = 60  # days between the usual field work and a stray date


def spell(seasons: np.ndarray) -> str:
    """1998 to 2001, 2003."""
    runs = np.split(seasons, np.flatnonzero(np.diff(seasons) > 1) + 1)
    return ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run)
    )


def within(seasons: np.ndarray, span: Sequence[int], file: str) -> np.ndarray:
    """Which of the seasons lie in the user's `span`. Some must."""
    first, last = span
    inside = (seasons >= first) & (seasons <= last)
    if not inside.any():
        raise InputError(
            f"{file} has the seasons {spell(np.unique(seasons))}, and span = {span} takes none of "
            "them."
        )
    return inside


def _month_day(text: str) -> int:
    """A day of the year as a number that sorts: "10-01" is 1001."""
    return int(text.replace("-", ""))


def _month_days(dates: pd.Series) -> pd.Series:
    return dates.dt.month * 100 + dates.dt.day


def spans_new_year(options: Options) -> bool:
    """Whether the user's seasons start in one calendar year and end in the next."""
    start = _month_day(options.season_start or "01-01")
    return start != _month_day("01-01") and (
        options.season_end is None or _month_day(options.season_end) < start
    )


def seasons_of(dates: pd.Series, options: Options) -> pd.Series:
    """The season of each date: its year, or the year of the season's January if that spans New
    Year.
    """
    years = dates.dt.year.astype("Int64")
    if not spans_new_year(options):
        return years
    before_new_year = _month_days(dates) >= _month_day(options.season_start or "01-01")
    return years.mask(before_new_year, years + 1)


def first_day(season: int, options: Options) -> pd.Timestamp:
    """The earliest date that belongs to a season."""
    month, day = divmod(_month_day(options.season_start or "01-01"), 100)
    return pd.Timestamp(season - spans_new_year(options), month, 1) + pd.Timedelta(days=day - 1)


def _in_season(dates: pd.Series, options: Options) -> pd.Series:
    day = _month_days(dates)
    start, end = (
        _month_day(options.season_start or "01-01"),
        _month_day(options.season_end or "12-31"),
    )
    return day.between(start, end) if start <= end else (day >= start) | (day <= end)


def _straddles_new_year(dates: pd.Series) -> bool:
    days = pd.Series(dates.dropna().unique()).sort_values()
    in_next_year = days.dt.year.diff() == 1
    soon_after = days.diff().dt.days < 150
    return bool((in_next_year & soon_after).any())


def holds_seasons(column: pd.Series) -> bool:
    """Whether every cell is a year, or a span such as 1997/98."""
    fitting = cells.where(
        column, lambda cell: cell == "" or _YEAR.fullmatch(cell) or cells.is_span(cell)
    )
    return bool(fitting.all() and (column != "").any())


def with_seasons(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The rows with their `date` and `season` read.

    One that cannot be read is faulted and left out.
    """
    options = reading.options
    if "date" in rows:
        rows = rows.assign(date=read_dates(rows, "date", reading).array)
        rows = rows[rows["date"].notna().to_numpy()]
    if "season" in rows:
        seasons = schema.read_field(
            rows, "season", schema.fields("sightings")["season"], reading.faults
        )
        return rows.assign(season=across_a_century(seasons).array)[seasons.notna().to_numpy()]
    return rows.assign(season=seasons_of(rows["date"], options).array)


def across_a_century(seasons: pd.Series) -> pd.Series:
    """98, 99, 00, 01 are 1998 to 2001. Other seasons stay as they are."""
    years = np.unique(seasons.dropna().to_numpy(int))
    if len(years) < 2 or years[-1] > 99 or np.diff(years).max() < 50:
        return seasons
    # the widest gap lies between the study's last year and its first
    latest = years[np.diff(years).argmax()]
    in_new_century = (seasons <= latest).astype("Int64")
    return seasons + 1900 + 100 * in_new_century


def outside_study(rows: pd.DataFrame, options: Options) -> np.ndarray:
    """The rows that `in_study` sets aside."""
    outside = np.zeros(len(rows), bool)
    if options.season_end and "date" in rows:
        outside |= ~_in_season(rows["date"], options).to_numpy(bool)
    if options.span:
        outside |= ~rows["season"].between(*options.span).to_numpy(bool)
    return outside


def in_study(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Set aside the rows that fall after `season_end`, or outside the `span`."""
    options = reading.options
    if options.season_end and "date" in rows:
        rows = reading.keep(rows, _in_season(rows["date"], options), "outside the season")
    if options.span and len(rows):
        rows = reading.keep(
            rows,
            within(rows["season"].to_numpy(int), options.span, source(rows)),
            "outside the span",
        )
    return rows


def check_seasons(rows: pd.DataFrame, reading: Reading) -> None:
    """Whether the file agrees with the seasons that its rows were given."""
    options = reading.options
    for setting in ("season_start", "season_end"):
        if (
            reading.is_set(setting)
            and "date" not in rows
            and not (options.animals or options.effort or options.deaths)
        ):
            doubt = f"It has no dates for {setting} to divide"
            reading.guess(source(rows), "each season", "written", doubt, "columns.date")
    if "season" not in options.columns and not options.season_start:
        _warn_of_own_seasons(rows, reading)
    if not options.span and not options.effort:
        _warn_of_lone_seasons(rows, reading)


def _warn_of_own_seasons(rows: pd.DataFrame, reading: Reading) -> None:
    """Beside dates a column "season" has no role, but it can show that the seasons are not calendar
    years.
    """
    # see `roles.OTHER`
    own = next((name for name in rows if cells.header(name).endswith(":_season")), None)
    if not own or not holds_seasons(rows[own]):
        return
    pairs = rows.loc[rows[own] != "", [own, "season"]].drop_duplicates()
    if pairs[own].duplicated().any():
        doubt = "But its own column of seasons divides them otherwise"
        cure = 'columns.season = "season" to use that column, or season_start'
        reading.guess(source(rows), "the seasons", "calendar years", doubt, cure)


def _warn_of_lone_seasons(rows: pd.DataFrame, reading: Reading) -> None:
    seasons = rows["season"].to_numpy(int)
    levels, counts = np.unique(seasons, return_counts=True)
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    to_nearest = np.minimum(gaps[:-1], gaps[1:])
    lone = levels[(to_nearest > _LONE) & (counts <= 2) & (counts < 0.1 * len(rows))]
    if len(lone):
        subject = f"{spell(lone)} ({cite(rows, np.isin(seasons, lone))})"
        doubt = "But it is years from any other, and has hardly a row, so the year may be mistyped"
        reading.guess(source(rows), subject, "a surveyed season", doubt, "span")


def check_dates(rows: pd.DataFrame, reading: Reading) -> None:
    """Whether calendar years, or the seasons that the user set, suit these dates."""
    options = reading.options
    if options.season_start is None and _straddles_new_year(rows["date"]):
        cure = (
            'Set season_start to the first day of a season, such as "10-01"; or "01-01" for '
            "calendar years. Or name the file's own in columns.season."
        )
        reading.faults.add(
            "Seasons not defined", source(rows), "field work runs on across New Year", cure
        )
    elif options.season_end is None and options.effort is None and (stray := _strays(rows)).any():
        doubt = (
            "But that is far from the usual time of year, and a chance sighting makes its season "
            "count as surveyed"
        )
        cure = (
            'season_end to the last day of a season, such as "02-28", with season_start; or '
            "effort. span leaves out whole seasons"
        )
        reading.guess(source(rows), f"the date in {cite(rows, stray)}", "a field day", doubt, cure)


def _strays(rows: pd.DataFrame) -> np.ndarray:
    """Rows from a time of year that is rare, or that is all there is of their season."""
    day = rows["date"].dt.day_of_year.to_numpy()
    days = np.unique(day)
    # Long gaps cut the year into periods of field work. The year is a circle, so the last may run
    # on into the first.
    ends = days[np.diff(days, append=days[0] + 365) > _APART]
    period = np.searchsorted(ends, day) % max(len(ends), 1)
    share = np.bincount(period)[period] / len(rows)
    minor = share <= 0.25
    alone = pd.Series(minor).groupby(rows["season"].to_numpy(int)).transform("all").to_numpy()
    return (share <= 0.02) | alone


def from_rows(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The surveyed seasons are those with any row, and the field days are the dates with any."""
    if "date" in rows and reading.options.field_days is None:
        return rows.groupby("season")["date"].nunique().reset_index(name="field_days")
    return with_field_days(
        pd.DataFrame({"season": np.unique(rows["season"].to_numpy(int))}), source(rows), reading
    )


def with_field_days(seasons: pd.DataFrame, file: str, reading: Reading) -> pd.DataFrame:
    """The seasons with the setting `field_days` as a column, if the user gave it."""
    days = reading.options.field_days
    if isinstance(days, list) and len(days) != len(seasons):
        raise InputError(
            f"{file} has {len(seasons)} surveyed seasons, so field_days needs one number or "
            f"{len(seasons)}."
        )
    return seasons if days is None else seasons.assign(field_days=days)
