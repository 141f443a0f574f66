"""Drafting `season_start`: where in the year one season gives way to the next.

A *lull* is a run of months with no field work to speak of. A season starts in the longest one.
"""

import calendar
from collections.abc import Sequence

import pandas as pd

from resight.errors import listing
from resight.io.init import headings
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Sheet, join_cells

_MAX_QUIET_SHARE = 0.02  # of a sheet's rows, in a month of a lull
_MIN_LULL_MONTHS = 3  # a shorter lull leaves a season too long for the models
_MONTHS = range(1, 13)
_JANUARY = 1
_DECEMBER = 12
_LEAP_YEAR = 2000


def add_season_start(field_work: Sequence[pd.Series], draft: Draft) -> int:
    """Draft `season_start`, offer any `season_end`, and return the month in which a season starts.

    `field_work` has the dates of the sightings, and of any marking.
    """
    shares = _share_by_month(field_work)
    lulls = _find_lulls([month for month in _MONTHS if shares[month] <= _MAX_QUIET_SHARE])
    start = _choose_start(lulls, shares)
    if draft.needs("date_order"):
        doubt = " But that rests on the order of day and month."
    else:
        doubt = _doubt_about(lulls)

    meaning = "A season is a calendar year."
    if start != _JANUARY:
        meaning = (
            f"A season runs from 1 {calendar.month_name[start]} over New Year, and is named by "
            "its January."
        )
    basis = Basis.DOUBT if doubt else Basis.GUESS
    why = f"{meaning} {_describe_months(field_work)}{doubt}"
    draft.add(basis, "season_start", f"{start:02}-01", why)

    has_rows_in_lull = bool(lulls) and shares[lulls[0]].any()
    if has_rows_in_lull:
        last_month = _previous_month(lulls[0][0])
        _, last_day = calendar.monthrange(_LEAP_YEAR, last_month)
        why = "the last day of a season. Chance sightings after it are then set aside."
        draft.add(Basis.OFFER, "season_end", f"{last_month:02}-{last_day}", why)
    return start


def _previous_month(month: int) -> int:
    return _DECEMBER if month == _JANUARY else month - 1


def _next_month(month: int) -> int:
    return _JANUARY if month == _DECEMBER else month + 1


def _share_by_month(field_work: Sequence[pd.Series]) -> pd.Series:
    """Return, for each month from 1 to 12, its largest share of any one list of dates."""
    shares = [days.dt.month.value_counts(normalize=True) for days in field_work]
    return pd.concat(shares, axis=1).max(axis=1).reindex(_MONTHS, fill_value=0)


def _describe_months(field_work: Sequence[pd.Series]) -> str:
    counts = pd.concat(field_work).dt.month.value_counts().sort_index()
    phrases = [f"{calendar.month_abbr[month]} {count:,}" for month, count in counts.items()]
    return f"The rows by month are {listing(phrases)}."


def _find_lulls(quiet_months: list[int]) -> list[list[int]]:
    """Return the runs of quiet months round the year, the longest first. New Year's wins a tie."""
    lulls = []
    for month in quiet_months:
        if _previous_month(month) in quiet_months:
            continue
        lull = [month]
        while _next_month(lull[-1]) in quiet_months:
            lull.append(_next_month(lull[-1]))
        lulls.append(lull)

    def merit(lull: list[int]) -> tuple[int, bool]:
        return len(lull), _JANUARY in lull or _DECEMBER in lull

    return sorted(lulls, key=merit, reverse=True)


def _choose_start(lulls: list[list[int]], shares: pd.Series) -> int:
    """Return the month in which a season starts.

    That is January if this parts no season from its first or last few rows, and otherwise the
    middle of the longest lull. With no lull, it is a month that is clearly the quietest, if any is.
    """
    if not lulls:
        has_quietest = shares.min() < shares.mean() / 2
        return int(shares.idxmin()) if has_quietest else _JANUARY
    lull = lulls[0]
    new_year_is_empty = any(month in lull and shares[month] == 0 for month in (_DECEMBER, _JANUARY))
    new_year_is_deep_in_lull = {11, 12, 1, 2} <= set(lull)
    if new_year_is_empty or new_year_is_deep_in_lull:
        return _JANUARY
    return lull[len(lull) // 2]


def _doubt_about(lulls: list[list[int]]) -> str:
    """Return a space and a sentence if the lulls give no clear seasons, and else ""."""
    if not lulls:
        return (
            " But field work goes on all year, and the models take a season to be short. Choose "
            "it with season_end."
        )
    longest = len(lulls[0])
    if len(lulls) > 1 and len(lulls[1]) >= max(2, longest / 2):
        return " But the year has two spells of field work, which are taken for one season."
    if longest < _MIN_LULL_MONTHS:
        return " But the lull between seasons is short, and the models take a season to be brief."
    return ""


def label_seasons(days: pd.Series, start: int) -> pd.Series:
    """Return a number for each date that is the same within a season which starts in this month."""
    return days.dt.year + (days.dt.month >= start).astype(int)


def compare_own_seasons(sheet: Sheet, days: pd.Series, start: int, draft: Draft) -> None:
    """Add a doubt if a sheet's own column of seasons divides its `days` otherwise than `start`."""
    columns = [column for column in sheet.columns_about(headings.SEASON) if column.holds_years]
    if not columns:
        return
    column = columns[0]
    pairs = pd.DataFrame({"drafted": label_seasons(days, start), "own": join_cells([column])})
    pairs = pairs.dropna().drop_duplicates()
    if pairs["drafted"].is_unique and pairs["own"].is_unique:
        return
    why = f"The column {quoted(column.name)} divides the seasons otherwise than season_start."
    draft.remark(why, Basis.DOUBT)
    draft.add(Basis.OFFER, "columns.season", column.name, "that those are the true seasons.")
