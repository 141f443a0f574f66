"""Which columns say when, and where in the year one season gives way to the next."""

import calendar
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from resight.errors import listing
from resight.io.columns import dates
from resight.io.init import headings
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Column, Sheet, in_words, joined
from resight.io.options import Options
from resight.io.read_context import Reading
from resight.study import cells

_QUIET = 0.02  # a month with no more than this share of the rows has no field work to speak of
_MONTHS = range(1, 13)


class When(NamedTuple):
    """The columns that give a row's date, or else the one that gives its season."""

    columns: list[Column]
    is_date: bool

    @property
    def why(self) -> str:
        """The evidence for them."""
        example = quoted(next(iter(joined(self.columns)), ""))
        return (
            f"{in_words(self.columns)} holds {'dates' if self.is_date else 'seasons'}, such as "
            f"{example}."
        )

    def dates(self, reading: Reading) -> pd.Series:
        """Those that the reader can read."""
        return dates.read_dates(joined(self.columns).to_frame("date"), "date", reading).dropna()


def time_of(sheet: Sheet, event: re.Pattern[str]) -> When | None:
    """When each row's `event` took place. A column about any other event is the last resort."""
    others = {headings.BIRTH, headings.CLERICAL, headings.MARKING, headings.DEATH} - {event}

    def merit(when: When) -> tuple[int, ...]:
        column = when.columns[0]
        is_apt = not column.is_named(*others)
        return (
            is_apt,
            when.is_date,
            column.is_named(event),
            column.is_named(headings.SEASON),
            column.counts.sum(),
        )

    found = [When([column], True) for column in sheet.columns if column.holds_dates]
    years = [
        one
        for one in sheet.named(headings.YEAR, headings.SEASON, headings.DATE, event)
        if one.holds_years
    ]
    months, days = sheet.named(headings.MONTH), sheet.named(headings.DAY)
    if calendar_years := [one for one in years if not one.is_named(headings.SEASON)]:
        parts = [calendar_years[0], *months[:1], *days[:1]]
        if Column("date", joined(parts)).holds_dates and len(parts) == 3:
            found.append(When(parts, True))
    numbered = [
        one for one in sheet.named(headings.SEASON, headings.YEAR) if one.mostly(str.isdigit)
    ]
    found += [When([column], False) for column in years or numbered]
    return max(found, key=merit, default=None)


def runs_over_new_year(sheet: Sheet, when: When) -> bool:
    """For rows with a year but no date: whether their months show that a calendar year cuts a
    season in two.
    """
    if (
        when.is_date
        or when.columns[0].is_named(headings.SEASON)
        or when.columns[0].mostly(cells.is_span)
    ):
        return False
    months = {
        cells.code(cell)[:3]
        for column in sheet.named(headings.MONTH)
        for cell in column.counts.index
    }
    return bool(months & {"11", "12", "nov", "dec"} and months & {"1", "2", "jan", "feb"})


def read_together(times: Sequence[When], draft: Draft) -> list[pd.Series]:
    """Each table's dates.

    Where one leaves the order of day and month open, the others may settle it.
    """
    reading = Reading(Options())
    found = [when.dates(reading) for when in times]
    if "Ambiguous dates" not in reading.faults.counts:
        return found
    spellings = {cell for when in times for cell in joined(when.columns).unique()}
    (order, most), (_, next_most) = Counter(
        one for cell in spellings for one in dates.orders_of(cell)
    ).most_common(2)
    if most == next_most:
        why = (
            'The dates could be read in two ways. Write "dmy" if the day comes first, "mdy" the '
            'month, "ymd" the year.'
        )
        draft.add(Basis.NEED, "date_order", "dmy", why)
        return found
    why = (
        f"Some dates could be read in two ways, and are taken in the order {order}, which the "
        "other sheets have."
    )
    draft.add(Basis.DOUBT, "date_order", order, why)
    return [when.dates(Reading(Options.read({"date_order": order}))) for when in times]


def add_season_start(field_work: Sequence[pd.Series], draft: Draft) -> int:
    """Put the start of a season in the longest lull of the year, and return its month.

    `field_work` has the dates of the sightings, and of any marking.
    """
    shares = pd.concat(
        [days.dt.month.value_counts(normalize=True) for days in field_work], axis=1
    ).max(axis=1)
    shares = shares.reindex(_MONTHS, fill_value=0)
    lulls = _lulls([month for month in _MONTHS if shares[month] <= _QUIET])
    by_month = pd.concat(field_work).dt.month.value_counts().sort_index()
    evidence = (
        "The rows by month are "
        f"{listing(f'{calendar.month_abbr[k]} {n:,}' for k, n in by_month.items())}."
    )
    if not lulls:
        start = int(shares.idxmin()) if shares.min() < shares.mean() / 2 else 1
        doubt = (
            " But field work goes on all year, and the models take a season to be short. Choose "
            "it with season_end."
        )
    else:
        start, doubt = _start_in(lulls[0], shares), ""
        if len(lulls) > 1 and len(lulls[1]) >= max(2, len(lulls[0]) / 2):
            doubt = " But the year has two spells of field work, which are taken for one season."
        elif len(lulls[0]) < 3:
            doubt = (
                " But the lull between seasons is short, and the models take a season to be brief."
            )
    if any(line.key == ("date_order",) for line in draft.explained(Basis.NEED)):
        doubt = " But that rests on the order of day and month."
    meaning = "A season is a calendar year."
    if start > 1:
        meaning = (
            f"A season runs from 1 {calendar.month_name[start]} over New Year, and is named by "
            "its January."
        )
    draft.add(
        Basis.DOUBT if doubt else Basis.GUESS,
        "season_start",
        f"{start:02}-01",
        f"{meaning} {evidence}{doubt}",
    )
    if lulls and shares[lulls[0]].any():
        last = (lulls[0][0] - 2) % 12 + 1
        why = "the last day of a season. Chance sightings after it are then set aside."
        draft.add(Basis.OFFER, "season_end", f"{last:02}-{calendar.monthrange(2000, last)[1]}", why)
    return start


def _lulls(quiet: list[int]) -> list[list[int]]:
    """The runs of quiet months, round the year.

    The longest comes first, and New Year's wins a tie.
    """
    runs = []
    for month in quiet:
        if (month - 2) % 12 + 1 not in quiet:
            run = [month]
            while run[-1] % 12 + 1 in quiet:
                run.append(run[-1] % 12 + 1)
            runs.append(run)
    return sorted(runs, key=lambda run: (len(run), 1 in run or 12 in run), reverse=True)


def _start_in(lull: list[int], shares: pd.Series) -> int:
    """January, if that parts no season from its first or last few rows.

    Otherwise the middle of the lull.
    """
    is_clear = any(month in lull and shares[month] == 0 for month in (12, 1))
    return 1 if is_clear or {11, 12, 1, 2} <= set(lull) else lull[len(lull) // 2]


def compare_own_seasons(sheet: Sheet, days: pd.Series, start: int, draft: Draft) -> None:
    """A column of the team's own seasons is a check on `season_start`."""
    ours = days.dt.year + (days.dt.month >= start)
    for column in (one for one in sheet.named(headings.SEASON) if one.holds_years):
        pairs = pd.DataFrame({"ours": ours, "theirs": joined([column])}).dropna().drop_duplicates()
        if not (pairs["ours"].is_unique and pairs["theirs"].is_unique):
            draft.remark(
                f"The column {quoted(column.name)} divides the seasons otherwise than "
                "season_start.",
                Basis.DOUBT,
            )
            draft.add(
                Basis.OFFER, "columns.season", column.name, "that those are the true seasons."
            )
        return
