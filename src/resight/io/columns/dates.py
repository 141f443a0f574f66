"""Reading dates in any ordinary spelling.

The *order* of day, month and year is "dmy", "mdy" or "ymd". It is decided once for a whole column,
and settles only what a date's own text leaves open.
"""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.io.read_context import ReadContext
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source

# `calendar.month_name` would follow the locale.
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_TIME_OF_DAY = r"[T\s,]+\d{1,2}:\d\d.*$"
# Weekdays, ordinal endings and "of", as in "Monday 3rd of May".
_FILLERS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
_MAX_GAP_YEARS = 30  # a date that lies further from the rest is taken for mistyped


def read_dates(table: pd.DataFrame, name: str, context: ReadContext) -> pd.Series:
    """Return a column as dates. An unreadable or improbable one is reported, and becomes NaT."""
    texts, text_of_row = _distinct_days(table[name])
    order = context.options.date_order or _choose_order(table, name, texts, text_of_row, context)
    distinct_dates = _parse_all(texts, order)

    is_readable = ~np.isnat(distinct_dates)
    if is_readable.any():
        example = is_readable.argmax()
        context.note(
            source(table),
            subject=f"the date {texts[example]}",
            read_as=f"{distinct_dates[example].item():%d %B %Y}",
            setting="date_order",
        )

    dates = distinct_dates[text_of_row]
    is_improbable = _is_improbable(distinct_dates)[text_of_row]
    context.faults.flag(
        FaultKind.UNREADABLE_DATE,
        table,
        np.isnat(dates),
        detail=lambda row: f"{name} is '{row[name]}'",
        cure="Write it like 2003-01-25, or like the other dates, which were read in the order "
        f"{order}.",
    )
    context.faults.flag(
        FaultKind.IMPROBABLE_DATE,
        table,
        is_improbable,
        detail=lambda row: f"{name} is {row[name]}, in the future or decades from the rest",
        cure="Correct the year.",
    )
    return pd.Series(np.where(is_improbable, np.datetime64("NaT", "D"), dates), table.index)


def possible_orders(cell: str) -> list[str]:
    """Return the orders in which a cell is a date. There are none if it is no date."""
    texts = pd.Index([re.sub(_TIME_OF_DAY, "", cell)])
    return [order for order in _ORDER_NAMES if not np.isnat(_parse_all(texts, order)[0])]


def _distinct_days(column: pd.Series) -> tuple[pd.Index, np.ndarray]:
    """Return a column's distinct texts without their times, and each row's position among them.

    Parsing is slow, so it is done only once for each day.
    """
    spelling_of_row, spellings = pd.factorize(column)
    spellings = pd.Index(spellings.tolist(), dtype="str")
    text_of_spelling, texts = pd.factorize(spellings.str.replace(_TIME_OF_DAY, "", regex=True))
    return texts, text_of_spelling[spelling_of_row]


def _parse_all(texts: pd.Index, order: str) -> np.ndarray:
    """Return the texts as dates in one order, with NaT for each that is no date."""
    dates = np.full(len(texts), "NaT", "datetime64[D]")
    for position, text in enumerate(texts):
        try:
            dates[position] = _parse_date(text, order)
        except (ValueError, OverflowError):
            continue
    return dates


def _parse_date(text: str, column_order: str) -> dt.date:
    """Return one date, or raise ValueError."""
    parts = re.findall(r"\d+|[a-z]+", _FILLERS.sub(" ", text.lower()))
    if re.fullmatch(r"\d{5}(\.\d+)?", text):  # a spreadsheet's count of days
        return _SPREADSHEET_EPOCH + dt.timedelta(days=int(parts[0]))
    if re.fullmatch(r"(19|20)\d{6}", text):  # such as 20030125
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        raise ValueError(text)
    by_letter = dict(zip(_order_of_parts(parts, column_order), parts, strict=True))
    return dt.date(_parse_year(by_letter["y"]), _parse_month(by_letter["m"]), int(by_letter["d"]))


def _order_of_parts(parts: list[str], column_order: str) -> str:
    """Return the order that a full year or a month's name forces, or else the column's."""
    first, second, third = parts
    if len(first) == 4:
        return "ymd"
    if first.isdigit() and second.isdigit():
        return column_order
    if first.isalpha():
        return "mdy"
    return "ymd" if column_order == "ymd" and len(third) < 4 else "dmy"


def _parse_year(digits: str) -> int:
    """Return a year. Two digits stand for the latest such year that is not in the future."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError(digits)
    this_year = dt.date.today().year
    return this_year - (this_year - int(digits)) % 100


def _parse_month(text: str) -> int:
    """Return a month, from its number or from three or more letters of its name."""
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS, start=1):
        if len(text) >= 3 and name.startswith(text):
            return number
    raise ValueError(text)


def _years(dates: np.ndarray) -> np.ndarray:
    """Return each date's year, counted from 1970."""
    return dates.astype("datetime64[Y]").astype(int)


def _is_improbable(dates: np.ndarray) -> np.ndarray:
    """Return which dates are in the future, or decades from the rest."""
    is_readable = ~np.isnat(dates)
    years = _years(dates)
    distinct_years = np.unique(years[is_readable])
    after_gaps = np.flatnonzero(np.diff(distinct_years) > _MAX_GAP_YEARS) + 1
    main_run = max(np.split(distinct_years, after_gaps), key=len)
    is_stray = ~np.isin(years, main_run)
    is_future = dates > np.datetime64(dt.date.today() + dt.timedelta(days=1))
    return is_readable & (is_future | is_stray)


def _count_years_spanned(dates: np.ndarray) -> int:
    return int(np.ptp(_years(dates[~np.isnat(dates)]))) + 1


class _Failures(NamedTuple):
    """The numbers of dates that fail in one order. The first field counts for most."""

    unreadable: int
    improbable: int


def _choose_order(
    table: pd.DataFrame, name: str, texts: pd.Index, text_of_row: np.ndarray, context: ReadContext
) -> str:
    """Return the order in which most of a column's distinct `texts` are dates.

    If another order does as well, and gives other dates, that is a guess or a fault.
    """
    file = source(table)
    subject = f"the dates in {name}"
    dates = {order: _parse_all(texts, order) for order in _ORDER_NAMES}
    failures = {
        order: _Failures(np.isnat(parsed).sum(), _is_improbable(parsed).sum())
        for order, parsed in dates.items()
    }
    best = min(failures, key=lambda order: failures[order])
    # The dates are compared as integers, because NaT differs even from itself.
    differs = {order: dates[order].astype(int) != dates[best].astype(int) for order in dates}
    tied = [order for order in dates if failures[order] == failures[best]]
    rivals = [order for order in tied if differs[order].any()]

    if not rivals:
        if _is_half_converted(texts, dates[best]):
            context.guess(
                file,
                subject,
                read_as="written",
                doubt="But only the days up to 12 are stored as dates, so a spreadsheet may have "
                "swapped their day and month",
                cure=f'date_order = "{best}", or correct them',
            )
        return best

    example = int(differs[rivals[0]].argmax())
    orders_in_words = " or ".join(_ORDER_NAMES[order] for order in [best, *rivals])
    detail = f"every date in {name}, such as {texts[example]}, could be {orders_in_words}"
    cure = "date_order = " + " or ".join(f'"{order}"' for order in [best, *rivals])
    if rivals == ["ymd"] and _scatters_years(dates["ymd"], dates[best]):
        # A month's name leaves no doubt: nobody writes 01-May-13 for 13 May 2001.
        if not re.search("[a-z]", texts[example].lower()):
            context.guess(file, subject, _ORDER_NAMES[best], doubt=f"But {detail}", cure=cure)
    else:
        row = table.index[(text_of_row == example).argmax()]
        context.faults.add(FaultKind.AMBIGUOUS_DATES, file, detail, f"Set {cure}.", row)
    return best


def _scatters_years(rival_dates: np.ndarray, dates: np.ndarray) -> bool:
    """Return whether a rival order spreads a few seasons over many, as days taken for years do."""
    return 2 <= _count_years_spanned(dates) < _count_years_spanned(rival_dates) / 2


def _is_half_converted(texts: pd.Index, dates: np.ndarray) -> bool:
    """Return whether just those days that could be months are stored as a spreadsheet's dates.

    A spreadsheet that expects the other order converts each date that it can, wrongly, and leaves
    the rest as text.
    """
    is_stored_as_date = np.asarray(texts.str.match(r"\d{4}-"))
    could_be_month = np.asarray(pd.DatetimeIndex(dates).day <= 12)
    has_some_of_each = min(is_stored_as_date.sum(), (~is_stored_as_date).sum()) >= 3
    return bool(has_some_of_each and (is_stored_as_date == could_be_month).all())
