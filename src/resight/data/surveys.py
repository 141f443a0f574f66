"""Which season each row belongs to, and how much field work each season had."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.data import cells, schema
from resight.data.choices import Reading
from resight.data.dates import read_dates
from resight.data.faults import cite, source
from resight.data.options import Options
from resight.errors import InputError

_LONE = 3  # seasons between a stray year and any other
_APART = 60  # days between the usual field work and a stray date


def spell(seasons: np.ndarray) -> str:
    """1998 to 2001, 2003."""
    runs = np.split(seasons, np.flatnonzero(np.diff(seasons) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def within(seasons: np.ndarray, span: Sequence[int], file: str) -> np.ndarray:
    inside = (seasons >= span[0]) & (seasons <= span[1])
    if not inside.any():
        raise InputError(f"{file} has the seasons {spell(np.unique(seasons))}, and span = {span} takes none of them.")
    return inside


def _month_day(text: str) -> int:
    return int(text.replace("-", ""))


def spans_new_year(options: Options) -> bool:
    start = _month_day(options.season_start or "01-01")
    return start != 101 and (options.season_end is None or _month_day(options.season_end) < start)


def seasons_of(dates: pd.Series, options: Options) -> pd.Series:
    """The season of each date: its year, or the year of the season's January if that spans New Year."""
    late = dates.dt.month * 100 + dates.dt.day >= _month_day(options.season_start or "01-01")
    return (dates.dt.year + (late & spans_new_year(options))).astype("Int64")


def _in_season(dates: pd.Series, options: Options) -> pd.Series:
    day = dates.dt.month * 100 + dates.dt.day
    start, end = _month_day(options.season_start or "01-01"), _month_day(options.season_end or "12-31")
    return day.between(start, end) if start <= end else (day >= start) | (day <= end)


def _straddles_new_year(dates: pd.Series) -> bool:
    days = pd.Series(dates.dropna().unique()).sort_values()
    return bool(((days.dt.year.diff() == 1) & (days.diff().dt.days < 150)).any())


def holds_seasons(column: pd.Series) -> bool:
    """Whether every cell is a year, or a span such as 1997/98."""
    year = re.compile(r"(\d{4}(\.0+)?)?").fullmatch
    return bool(cells.where(column, lambda cell: year(cell) or cells.is_span(cell)).all() and (column != "").any())


def with_seasons(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The rows with their `date` and `season` read. One that cannot be read is faulted and left out."""
    options = reading.options
    if "date" in rows:
        rows = rows.assign(date=read_dates(rows, "date", reading).array)
        rows = rows[rows["date"].notna().to_numpy()]
    if "season" in rows:
        seasons = schema.read_field(rows, "season", schema.fields("sightings")["season"], reading.faults)
        return rows.assign(season=across_a_century(seasons).array)[seasons.notna().to_numpy()]
    return rows.assign(season=seasons_of(rows["date"], options).array)


def across_a_century(seasons: pd.Series) -> pd.Series:
    """98, 99, 00, 01 are 1998 to 2001. Other seasons stay as they are."""
    years = np.unique(seasons.dropna().to_numpy(int))
    if len(years) < 2 or years[-1] > 99 or np.diff(years).max() < 50:
        return seasons
    return seasons + 1900 + 100 * (seasons <= years[np.diff(years).argmax()]).astype("Int64")


def in_study(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Set aside the rows that fall after `season_end`, or outside the `span`."""
    options = reading.options
    if options.season_end and "date" in rows:
        rows = reading.keep(rows, _in_season(rows["date"], options), "outside the season")
    if options.span and len(rows):
        rows = reading.keep(rows, within(rows["season"].to_numpy(int), options.span, source(rows)), "outside the span")
    return rows


def check_seasons(rows: pd.DataFrame, reading: Reading) -> None:
    """Whether the file agrees with the seasons that its rows were given."""
    file, seasons, options = source(rows), rows["season"].to_numpy(int), reading.options
    for setting in ("season_start", "season_end"):
        if reading.is_set(setting) and "date" not in rows and not (options.animals or options.effort):
            reading.guess(file, "each season", "written", f"It has no dates for {setting} to divide", "columns.date")
    own = next((name for name in rows if cells.header(name).endswith(":_season")), None)
    if own and "season" not in options.columns and holds_seasons(rows[own]) and not options.season_start:
        pairs = rows.loc[rows[own] != "", [own, "season"]].drop_duplicates()
        if pairs[own].duplicated().any():
            cure = 'columns.season = "season" to use that column, or season_start'
            reading.guess(
                file, "the seasons", "calendar years", "But its own column of seasons divides them otherwise", cure
            )
    levels, counts = np.unique(seasons, return_counts=True)
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    lone = levels[(np.minimum(gaps[:-1], gaps[1:]) > _LONE) & (counts <= 2) & (counts < 0.1 * len(rows))]
    if len(lone) and not options.span and not options.effort:
        doubt = "But it is years from any other, and has hardly a row, so the year may be mistyped"
        reading.guess(file, f"{spell(lone)} ({cite(rows, np.isin(seasons, lone))})", "a surveyed season", doubt, "span")


def check_dates(rows: pd.DataFrame, reading: Reading) -> None:
    """Whether calendar years, or the seasons that the user set, suit these dates."""
    options = reading.options
    if options.season_start is None and _straddles_new_year(rows["date"]):
        cure = 'Set season_start to the first day of a season, such as "10-01"; or "01-01" for calendar years. Or name the file\'s own in columns.season.'
        reading.faults.add("Seasons not defined", source(rows), "field work runs on across New Year", cure)
    elif options.season_end is None and options.effort is None and (stray := _strays(rows)).any():
        doubt = "But that is far from the usual time of year, and a chance sighting makes its season count as surveyed"
        cure = 'season_end to the last day of a season, such as "02-28", with season_start; or effort. span leaves out whole seasons'
        reading.guess(source(rows), f"the date in {cite(rows, stray)}", "a field day", doubt, cure)


def _strays(rows: pd.DataFrame) -> np.ndarray:
    """Rows from a time of year that is rare, or that is all there is of their season."""
    day = rows["date"].dt.day_of_year.to_numpy()
    days = np.unique(day)
    ends = days[np.diff(days, append=days[0] + 365) > _APART]
    spell_of = np.searchsorted(ends, day) % max(len(ends), 1)
    share = np.bincount(spell_of)[spell_of] / len(rows)
    minor = share <= 0.25
    alone = pd.Series(minor).groupby(rows["season"].to_numpy(int)).transform("all").to_numpy()
    return (share <= 0.02) | alone


def from_rows(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The surveyed seasons are those with any row, and the field days are the dates with any."""
    if "date" in rows and reading.options.field_days is None:
        return rows.groupby("season")["date"].nunique().reset_index(name="field_days")
    return with_field_days(pd.DataFrame({"season": np.unique(rows["season"].to_numpy(int))}), source(rows), reading)


def with_field_days(seasons: pd.DataFrame, file: str, reading: Reading) -> pd.DataFrame:
    days = reading.options.field_days
    if isinstance(days, list) and len(days) != len(seasons):
        raise InputError(
            f"{file} has {len(seasons)} surveyed seasons, so field_days needs one number or {len(seasons)}."
        )
    return seasons if days is None else seasons.assign(field_days=days)
