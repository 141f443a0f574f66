"""Guessing which columns of a sheet say when each row was recorded, and reading their dates."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from resight.io.columns import dates
from resight.io.init import headings
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.headings import Topic
from resight.io.init.inventory import Column, Sheet, in_words, join_cells
from resight.io.options import Options
from resight.io.read_context import ReadContext
from resight.study import cells
from resight.study.fault_kinds import FaultKind

# The events, other than a sighting, that a sheet may have dates for.
_DATED_EVENTS = {headings.BIRTH, headings.CLERICAL, headings.MARKING, headings.DEATH}


class TimeColumns(NamedTuple):
    """The columns that give a row's date, or else the one that gives its season."""

    columns: list[Column]
    is_date: bool

    @property
    def first(self) -> Column:
        """The only column, or that of the year in a date with three."""
        return self.columns[0]

    @property
    def why(self) -> str:
        """The evidence for these columns, as a sentence."""
        example = next(iter(join_cells(self.columns)), "")
        contents = "dates" if self.is_date else "seasons"
        return f"{in_words(self.columns)} holds {contents}, such as {quoted(example)}."

    def read_dates(self, context: ReadContext) -> pd.Series:
        """Return the dates that the reader can read."""
        table = join_cells(self.columns).to_frame("date")
        return dates.read_dates(table, "date", context).dropna()


class _Merit(NamedTuple):
    """The evidence that columns give the time of an event. An earlier field counts for more."""

    is_about_no_other_event: bool
    is_date: bool
    is_about_the_event: bool
    is_about_seasons: bool
    n_filled: int


def find_time_columns(sheet: Sheet, event: Topic) -> TimeColumns | None:
    """Return the columns that most likely say when each row's `event` took place, if any do."""
    other_events = _DATED_EVENTS - {event}

    def merit(time: TimeColumns) -> _Merit:
        return _Merit(
            is_about_no_other_event=not time.first.is_about(*other_events),
            is_date=time.is_date,
            is_about_the_event=time.first.is_about(event),
            is_about_seasons=time.first.is_about(headings.SEASON),
            n_filled=time.first.counts.sum(),
        )

    return max(_list_candidates(sheet, event), key=merit, default=None)


def _list_candidates(sheet: Sheet, event: Topic) -> list[TimeColumns]:
    """Return each column of dates, any date in three columns, and each column of seasons."""
    candidates = [
        TimeColumns([column], is_date=True) for column in sheet.columns if column.holds_dates
    ]
    about_time = sheet.columns_about(headings.YEAR, headings.SEASON, headings.DATE, event)
    years = [column for column in about_time if column.holds_years]

    calendar_years = [column for column in years if not column.is_about(headings.SEASON)]
    months = sheet.columns_about(headings.MONTH)
    days = sheet.columns_about(headings.DAY)
    if calendar_years and months and days:
        parts = [calendar_years[0], months[0], days[0]]
        if Column("date", join_cells(parts)).holds_dates:
            candidates.append(TimeColumns(parts, is_date=True))

    about_seasons = sheet.columns_about(headings.SEASON, headings.YEAR)
    numbered = [column for column in about_seasons if column.mostly(str.isdigit)]
    for column in years or numbered:
        candidates.append(TimeColumns([column], is_date=False))
    return candidates


def year_cuts_season(sheet: Sheet, time: TimeColumns) -> bool:
    """Return whether rows with a year but no date have months on both sides of New Year."""
    if time.is_date or time.first.is_about(headings.SEASON) or time.first.mostly(cells.is_span):
        return False
    months: set[str] = set()
    for column in sheet.columns_about(headings.MONTH):
        months.update(cells.code_key(value)[:3] for value in column.values)
    has_late_months = months & {"11", "12", "nov", "dec"}
    has_early_months = months & {"1", "2", "jan", "feb"}
    return bool(has_late_months and has_early_months)


def read_dates_together(times: Sequence[TimeColumns], draft: Draft) -> list[pd.Series]:
    """Return the dates of several sheets, and draft `date_order` if any sheet leaves it open.

    The other sheets may then settle the order of day and month.
    """
    context = ReadContext(Options())
    separately = [time.read_dates(context) for time in times]
    if not context.faults.has(FaultKind.AMBIGUOUS_DATES):
        return separately

    spellings: set[str] = set()
    for time in times:
        spellings.update(join_cells(time.columns).unique())
    n_readable: Counter[str] = Counter()
    for spelling in spellings:
        n_readable.update(dates.possible_orders(spelling))
    best, runner_up = [order for order, _ in n_readable.most_common(2)]

    if n_readable[best] == n_readable[runner_up]:
        why = (
            'The dates could be read in two ways. Write "dmy" if the day comes first, "mdy" the '
            'month, "ymd" the year.'
        )
        draft.add(Basis.NEED, "date_order", "dmy", why)
        return separately
    why = (
        f"Some dates could be read in two ways, and are taken in the order {best}, which the "
        "other sheets have."
    )
    draft.add(Basis.DOUBT, "date_order", best, why)
    context = ReadContext(Options.read({"date_order": best}))
    return [time.read_dates(context) for time in times]
