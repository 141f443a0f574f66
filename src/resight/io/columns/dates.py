"""Dates in any ordinary spelling.

The order of day, month and year is decided once for a whole column.
"""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.io.read_context import Reading
from resight.study.faults import source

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
_ORDERS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_TIME = r"[T\s,]+\d{1,2}:\d\d.*$"
_NOISE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)


class _Failures(NamedTuple):
    """How badly an order suits a column. The first field counts for most."""

    unreadable: int
    improbable: int


def _parse(text: str, order: str) -> dt.date:
    """`order` settles only what the text leaves open."""
    parts = re.findall(r"\d+|[a-z]+", _NOISE.sub(" ", text.lower()))
    if re.fullmatch(r"\d{5}(\.\d+)?", text):  # a spreadsheet's count of days
        return _SPREADSHEET_EPOCH + dt.timedelta(int(parts[0]))
    if re.fullmatch(r"(19|20)\d{6}", text):  # 20030125
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        raise ValueError(text)
    by_letter = dict(zip(_own_order(parts, order), parts, strict=True))
    return dt.date(_year(by_letter["y"]), _month(by_letter["m"]), int(by_letter["d"]))


def _own_order(parts: list[str], usual: str) -> str:
    """The order that a full year or a month's name forces on one date, or else the column's `usual`
    one.
    """
    first, second, third = parts
    if len(first) == 4:
        return "ymd"
    if first.isdigit() and second.isdigit():
        return usual
    if first.isalpha():
        return "mdy"
    return "ymd" if usual == "ymd" and len(third) < 4 else "dmy"


def _year(digits: str) -> int:
    """Two digits are the latest such year that is not in the future."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError(digits)
    latest = dt.date.today().year
    return latest - (latest - int(digits)) % 100


def _month(text: str) -> int:
    """From its number, or from three or more letters of its name."""
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS, 1):
        if len(text) >= 3 and name.startswith(text):
            return number
    raise ValueError(text)


def _attempt(texts: pd.Index, order: str) -> np.ndarray:
    """The texts as dates in one order, with NaT for each that is none."""
    dates = np.full(len(texts), "NaT", "datetime64[D]")
    for k, text in enumerate(texts):
        try:
            dates[k] = _parse(text, order)
        except (ValueError, OverflowError):
            continue
    return dates


def orders_of(cell: str) -> list[str]:
    """The orders of day, month and year in which a cell is a date.

    There are none if it is no date.
    """
    texts = pd.Index([re.sub(_TIME, "", cell)])
    return [order for order in _ORDERS if not np.isnat(_attempt(texts, order)[0])]


def _years(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[Y]").astype(int)


def _improbable(dates: np.ndarray) -> np.ndarray:
    """Dates in the future, or decades from the rest."""
    readable, years = ~np.isnat(dates), _years(dates)
    levels = np.unique(years[readable])
    runs = np.split(levels, np.flatnonzero(np.diff(levels) > 30) + 1)
    stray = ~np.isin(years, max(runs, key=len))
    future = dates > np.datetime64(dt.date.today() + dt.timedelta(1))
    return readable & (future | stray)


def _years_spanned(dates: np.ndarray) -> int:
    return int(np.ptp(_years(dates[~np.isnat(dates)]))) + 1


def _order(
    table: pd.DataFrame, name: str, texts: pd.Index, index: np.ndarray, reading: Reading
) -> str:
    """The order in which most of `texts` are dates. `index` gives each row's text."""
    file, subject = source(table), f"the dates in {name}"
    tries = {order: _attempt(texts, order) for order in _ORDERS}
    failures = {
        order: _Failures(np.isnat(dates).sum(), _improbable(dates).sum())
        for order, dates in tries.items()
    }
    best = min(failures, key=failures.__getitem__)
    # As integers, since NaT differs even from itself.
    differs = {order: tries[order].astype(int) != tries[best].astype(int) for order in tries}
    rivals = [
        order for order in tries if failures[order] == failures[best] and differs[order].any()
    ]
    if not rivals:
        if _half_converted(texts, tries[best]):
            doubt = (
                "But only the days up to 12 are stored as dates, so a spreadsheet may have "
                "swapped their day and month"
            )
            reading.guess(
                file, subject, "written", doubt, f'date_order = "{best}", or correct them'
            )
        return best

    example, possible = int(differs[rivals[0]].argmax()), [best, *rivals]
    in_words = " or ".join(_ORDERS[order] for order in possible)
    detail = f"every date in {name}, such as {texts[example]}, could be {in_words}"
    cure = "date_order = " + " or ".join(f'"{order}"' for order in possible)
    # With days taken for years, a few seasons are scattered over many.
    if rivals == ["ymd"] and 2 <= _years_spanned(tries[best]) < _years_spanned(tries["ymd"]) / 2:
        # nobody writes 01-May-13 for 13 May 2001
        if not re.search("[a-z]", texts[example].lower()):
            reading.guess(file, subject, _ORDERS[best], f"But {detail}", cure)
    else:
        row = table.index[(index == example).argmax()]
        reading.faults.add("Ambiguous dates", file, detail, f"Set {cure}.", row)
    return best


def _half_converted(texts: pd.Index, dates: np.ndarray) -> bool:
    """A spreadsheet that expects the other order converts each date that it can, wrongly, and
    leaves the rest.
    """
    stored = np.asarray(texts.str.match(r"\d{4}-"))
    could_be_month = np.asarray(pd.DatetimeIndex(dates).day <= 12)
    some_of_each = min(stored.sum(), (~stored).sum()) >= 3
    return bool(some_of_each and (stored == could_be_month).all())


def read_dates(table: pd.DataFrame, name: str, reading: Reading) -> pd.Series:
    """A column as dates. One that cannot be read is reported, and becomes NaT."""
    # Parsing is slow, so it is done once for each distinct day, without its time.
    spelling_of_row, spellings = pd.factorize(table[name])
    without_times = pd.Index(spellings.tolist(), dtype="str").str.replace(_TIME, "", regex=True)
    text_of_spelling, texts = pd.factorize(without_times)
    index = text_of_spelling[spelling_of_row]
    order = reading.options.date_order or _order(table, name, texts, index, reading)
    found = _attempt(texts, order)
    dates, odd = found[index], _improbable(found)[index]
    readable = ~np.isnat(found)
    if readable.any():
        first = readable.argmax()
        reading.note(
            source(table),
            f"the date {texts[first]}",
            f"{found[first].item():%d %B %Y}",
            "date_order",
        )
    reading.faults.flag(
        "Unreadable date",
        table,
        np.isnat(dates),
        lambda row: f"{name} is '{row[name]}'",
        f"Write it like 2003-01-25, or like the other dates, which were read in the order {order}.",
    )
    reading.faults.flag(
        "Improbable date",
        table,
        odd,
        lambda row: f"{name} is {row[name]}, in the future or decades from the rest",
        "Correct the year.",
    )
    return pd.Series(np.where(odd, np.datetime64("NaT", "D"), dates), table.index)
