"""Dates in any ordinary spelling. The order of day, month and year is decided once for a whole column."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from resight.data.choices import Reading
from resight.data.faults import source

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


def _parse(text: str, order: str) -> dt.date:
    """`order` settles only what the text leaves open."""
    parts = re.findall(r"\d+|[a-z]+", _NOISE.sub(" ", text.lower()))
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return _SPREADSHEET_EPOCH + dt.timedelta(int(parts[0]))
    if re.fullmatch(r"(19|20)\d{6}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        raise ValueError(text)
    if len(parts[0]) == 4:
        order = "ymd"
    elif not (parts[0] + parts[1]).isdigit():
        order = "mdy" if parts[0].isalpha() else "ymd" if order == "ymd" and len(parts[2]) < 4 else "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4):
        raise ValueError(text)
    number = (
        int(month)
        if month.isdigit()
        else [len(month) > 2 and name.startswith(month) for name in _MONTHS].index(True) + 1
    )
    latest = dt.date.today().year
    return dt.date(int(year) if len(year) == 4 else latest - (latest - int(year)) % 100, number, int(day))


def _attempt(texts: pd.Index, order: str) -> np.ndarray:
    dates = np.full(len(texts), "NaT", "datetime64[D]")
    for k, text in enumerate(texts):
        try:
            dates[k] = _parse(text, order)
        except (ValueError, OverflowError):
            continue
    return dates


def _improbable(dates: np.ndarray) -> np.ndarray:
    """Dates in the future, or decades from the rest."""
    years = dates.astype("datetime64[Y]").astype(int)
    levels = np.unique(years[~np.isnat(dates)])
    main = max(np.split(levels, np.flatnonzero(np.diff(levels) > 30) + 1), key=len)
    return ~np.isnat(dates) & ((dates > np.datetime64(dt.date.today() + dt.timedelta(1))) | ~np.isin(years, main))


def _years_spanned(dates: np.ndarray) -> int:
    return int(np.ptp(dates[~np.isnat(dates)].astype("datetime64[Y]").astype(int))) + 1


def _order(table: pd.DataFrame, name: str, texts: pd.Index, index: np.ndarray, reading: Reading) -> str:
    """The order in which most of `texts` are dates. `index` gives each row's text."""
    tries = {order: _attempt(texts, order) for order in _ORDERS}
    failures = {order: (np.isnat(dates).sum(), _improbable(dates).sum()) for order, dates in tries.items()}
    best = min(failures, key=failures.__getitem__)
    differs = {order: tries[order].astype(int) != tries[best].astype(int) for order in tries}
    rivals = [order for order in tries if failures[order] == failures[best] and differs[order].any()]
    if not rivals:
        if _half_converted(texts, tries[best]):
            doubt = (
                "But only the days up to 12 are stored as dates, so a spreadsheet may have swapped their day and month"
            )
            reading.guess(
                source(table), f"the dates in {name}", "written", doubt, f'date_order = "{best}", or correct them'
            )
        return best
    example = int(differs[rivals[0]].argmax())
    detail = (
        f"every date in {name}, such as {texts[example]}, could be {' or '.join(_ORDERS[o] for o in [best, *rivals])}"
    )
    cure = "date_order = " + " or ".join(f'"{order}"' for order in [best, *rivals])
    # With days taken for years, a few seasons are scattered over many.
    if rivals == ["ymd"] and 2 <= _years_spanned(tries[best]) < _years_spanned(tries["ymd"]) / 2:
        if not re.search("[a-z]", texts[example].lower()):  # nobody writes 01-May-13 for 13 May 2001
            reading.guess(source(table), f"the dates in {name}", _ORDERS[best], f"But {detail}", cure)
    else:
        reading.faults.add(
            "Ambiguous dates", source(table), detail, f"Set {cure}.", table.index[(index == example).argmax()]
        )
    return best


def _half_converted(texts: pd.Index, dates: np.ndarray) -> bool:
    """A spreadsheet that expects the other order converts each date that it can, wrongly, and leaves the rest as text."""
    stored, early = np.asarray(texts.str.match(r"\d{4}-")), np.asarray(pd.DatetimeIndex(dates).day <= 12)
    return bool(min(stored.sum(), (~stored).sum()) >= 3 and (stored == early).all())


def read_dates(table: pd.DataFrame, name: str, reading: Reading) -> pd.Series:
    """A column as dates. One that cannot be read is reported, and becomes NaT."""
    codes, spellings = pd.factorize(table[name])
    index, texts = pd.factorize(pd.Index(spellings.tolist(), dtype="str").str.replace(_TIME, "", regex=True))
    index = index[codes]
    order = reading.options.date_order or _order(table, name, texts, index, reading)
    found = _attempt(texts, order)
    dates, odd = found[index], _improbable(found)[index]
    if len(good := np.flatnonzero(~np.isnat(found))):
        reading.note(source(table), f"the date {texts[good[0]]}", f"{found[good[0]].item():%d %B %Y}", "date_order")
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
