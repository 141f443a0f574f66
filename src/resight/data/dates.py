"""Dates in any ordinary spelling. Whether the day or the month comes first is decided once for a whole column."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from resight.data.faults import Faults, source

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


def read_dates(table: pd.DataFrame, name: str, order: str | None, faults: Faults) -> pd.Series:
    """A column as dates. One that cannot be read is reported, and becomes NaT."""
    codes, spellings = pd.factorize(table[name])
    index, texts = pd.factorize(pd.Index(spellings.tolist(), dtype="str").str.replace(_TIME, "", regex=True))
    tries = {one: _attempt(texts, one) for one in ([order] if order else ["dmy", "mdy", "ymd"])}
    failures = {one: np.isnat(dates).sum() for one, dates in tries.items()}
    best = min(failures, key=failures.__getitem__)
    if best == "dmy" and failures.get("mdy") == failures[best]:
        unsure = np.flatnonzero(tries["dmy"].astype(int) != tries["mdy"].astype(int))
        if len(unsure):
            detail = f"every date in {name}, such as {texts[unsure[0]]}, could be day-first or month-first"
            row = table.index[(index[codes] == unsure[0]).argmax()]
            faults.add("Ambiguous dates", source(table), detail, 'Set date_order = "dmy" or "mdy".', row)
    dates = tries[best][index[codes]]
    faults.flag(
        "Unreadable date",
        table,
        np.isnat(dates),
        lambda row: f"{name} is '{row[name]}'",
        f"Write it like 2003-01-25, or like the other dates, which were read in the order {best}.",
    )
    years = dates.astype("datetime64[Y]").astype(int)
    levels = np.unique(years[~np.isnat(dates)])
    main = max(np.split(levels, np.flatnonzero(np.diff(levels) > 30) + 1), key=len)
    odd = ~np.isnat(dates) & ((dates > np.datetime64(dt.date.today() + dt.timedelta(1))) | ~np.isin(years, main))
    faults.flag(
        "Improbable date",
        table,
        odd,
        lambda row: f"{name} is {row[name]}, in the future or decades from the rest",
        "Correct the year.",
    )
    return pd.Series(np.where(odd, np.datetime64("NaT", "D"), dates), table.index)


def seasons_of(dates: pd.Series, start: str | None) -> pd.Series:
    """The season of each date, named by the year of its January. `start` is its first day, as MM-DD."""
    month, day = map(int, (start or "01-01").split("-"))
    late = (dates.dt.month * 100 + dates.dt.day >= month * 100 + day) & ((month, day) != (1, 1))
    return (dates.dt.year + late).astype("Int64")


def straddles_new_year(dates: pd.Series) -> bool:
    days = pd.Series(dates.dropna().unique()).sort_values()
    return bool(((days.dt.year.diff() == 1) & (days.diff().dt.days < 150)).any())
