"""Identifiers that are none, that have lost digits, or that are one animal's written in two ways."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import cite, source

ROUNDED = r"\d(?:[.,]\d*[eE]\+?|[eE]\+)\d\d+"
_PERHAPS_NONE = re.compile(r"0+|-?9{2,}|-1|x+|u|ub|new")
_ENOUGH_ROWS = 5
_DIGITS_FOR_LETTERS = str.maketrans("OoIl", "0011")
_LOOSE_SPELLINGS = {
    r"\.0+$": "",  # 12.0 is 12
    r"(^|\D)0+(\d)": r"\1\2",  # A012 is A12
    r"([A-Z])[\s\-_./]+(\d)": r"\1\2",  # A-12 is A12
    r"\s+": " ",
}


def check_rounding(rows: pd.DataFrame, reading: Reading, column: str = "animal") -> None:
    """A spreadsheet keeps 15 digits of a number, and may write only 6.

    Animals that share those become one.
    """
    if reading.options.exact_identifiers:
        return
    reading.faults.flag(
        "Identifier turned into a number",
        rows,
        cells.where(rows[column], re.compile(ROUNDED).fullmatch),
        lambda row: row[column],
        "A spreadsheet has rounded it. Go back to the original, and format the column as text.",
    )
    long = [
        name
        for name in rows[column].dropna().unique().tolist()
        if len(name) >= 12 and name.isdigit()
    ]
    if len(long) > 1 and (_only_zeros_after(7, long) or _only_zeros_after(15, long)):
        doubt = (
            "But they all end in zeros, so a spreadsheet may have rounded several animals into one"
        )
        cure = "exact_identifiers = true, or go back to the original"
        reading.guess(source(rows), f"the identifiers {listing(long, 3)}", "written", doubt, cure)


def _only_zeros_after(digits: int, names: list[str]) -> bool:
    return all(set(name[digits:]) == {"0"} for name in names)


def _shape(name: str) -> str:
    """The pattern of a name's capitals, small letters and digits: `Bx-12` has the shape `Aa-99`."""
    shape = re.sub(r"\d", "9", name)
    shape = re.sub(r"[A-Z]", "A", shape)
    return re.sub(r"[a-z]", "a", shape)


def _has_neighbour(name: str, names: Collection[str]) -> bool:
    """Whether it stands in a series, as 0 does with 1, and 999 with 998."""
    return any(name[:-1] + chr(ord(name[-1]) + step) in names for step in (-1, 1))


def unidentified(rows: pd.DataFrame, marked: Collection[str], reading: Reading) -> np.ndarray:
    """Which rows name no animal.

    One that is among the `marked` is an animal, whatever it is called.
    """
    listed = reading.options.unidentified
    names = set(rows["animal"].unique().tolist()) - {""}
    no_animal = {
        name for name in names if any(words.among(part, listed) for part in [name, *_parts(name)])
    }
    if listed != [] and not reading.options.exact_identifiers:
        no_animal.update(_placeholders(rows, names.difference(marked, no_animal), names, reading))
    return rows["animal"].isin(["", *no_animal]).to_numpy()


def _placeholders(
    rows: pd.DataFrame, undecided: set[str], names: set[str], reading: Reading
) -> list[str]:
    """Those of the `undecided` that stand for no animal, judged beside all the `names`.

    Either way a doubt warns.
    """
    shapes = Counter(_shape(name) for name in names)
    found = []
    for name in sorted(undecided):
        says_so = any(words.means_unidentified(part) for part in [name, *_parts(name)])
        might_say_so = _PERHAPS_NONE.fullmatch(name.lower()) or "*" in name
        # Among codes of two capitals, NA is as good as any other.
        if "?" in name or (says_so and shapes[_shape(name)] <= max(2, len(names) / 2)):
            found.append(name)
        elif says_so or (might_say_so and not _has_neighbour(name, names)):
            subject = f"the identifier '{name}' ({cite(rows, rows['animal'] == name)})"
            cure = f'unidentified = ["{name}"], or unidentified = []'
            reading.guess(
                source(rows), subject, "an animal", 'But it may mean "not identified"', cure
            )
    if found:
        subject = (
            f"the identifiers {listing(map(repr, found), 8)} "
            f"({cite(rows, rows['animal'].isin(found))})"
        )
        cure = "unidentified to the list of those that name no animal"
        reading.guess(
            source(rows), subject, "not identified", "Those rows are in audit.set_aside", cure
        )
    return found


def _parts(name: str) -> list[str]:
    """The words of a name such as "red unknown". A dash among them is only punctuation."""
    return [part for part in name.split() if part not in words.DASHES] if " " in name else []


def warn_if_none_returns(rows: pd.DataFrame, reading: Reading) -> None:
    """So it is if a row number was taken for the identifier, or if each identifier is written only
    once.
    """
    named = rows[(rows["animal"] != "").to_numpy()].drop_duplicates(["animal", "season"])
    if len(rows) >= _ENOUGH_ROWS and rows["season"].nunique() > 1 and named["animal"].is_unique:
        doubt = "But then no animal is ever seen in two seasons"
        cure = "columns.animal to the column of identifiers, and write one in every row"
        reading.guess(source(rows), "each identifier", "another animal", doubt, cure)


def refuse_twins(rows: pd.DataFrame, reading: Reading) -> None:
    """Fault identifiers such as a12 and A12, which are too likely one animal to pass as two."""
    if reading.options.exact_identifiers:
        return
    firsts = rows.drop_duplicates("animal")
    reading.faults.flag(
        "Identifiers differ only by case",
        firsts,
        firsts["animal"].astype("str").str.upper().duplicated(),
        lambda row: f"'{row['animal']}' is also written with other capitals",
        "Set ignore_case = true if they are one animal, or rename one of them.",
    )


def warn_of_look_alikes(rows: pd.DataFrame, reading: Reading, loosely: bool) -> None:
    """A101 and A1O1. `loosely` adds those that differ by spaces, punctuation or leading zeros."""
    if reading.options.exact_identifiers:
        return
    firsts = rows.drop_duplicates("animal")
    names = firsts["animal"].astype("str")
    outline = (
        names.str.translate(_DIGITS_FOR_LETTERS).where(names.str.contains(r"\d"), names).str.upper()
    )
    if loosely:
        for pattern, plain in _LOOSE_SPELLINGS.items():
            outline = outline.str.replace(pattern, plain, regex=True)
        twins = names.str.upper().duplicated()  # `refuse_twins` has faulted these
        later = (outline.duplicated() & ~twins).to_numpy()
    else:
        later = outline.duplicated().to_numpy()
    if later.any():
        pairs = names.groupby(outline.to_numpy()).agg(" and ".join)[outline[later].unique()]
        subject = f"the identifiers {listing(pairs, 5)} ({cite(firsts, later)})"
        cure = "exact_identifiers = true, or correct them"
        reading.guess(
            source(rows),
            subject,
            "different animals",
            "But they look like one, written in two ways",
            cure,
        )
