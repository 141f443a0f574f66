"""Checks of identifiers: those that name no animal, have lost digits, or are spelt in two ways."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, source

# A long number as a spreadsheet shows it, such as 9.00123E+14.
ROUNDED_NUMBER = r"\d(?:[.,]\d*[eE]\+?|[eE]\+)\d\d+"
ROUNDING_CURE = (
    "A spreadsheet has rounded it. Go back to the original, and format the column as text."
)

_POSSIBLE_PLACEHOLDER = re.compile(r"0+|-?9{2,}|-1|x+|u|ub|new")
_MIN_ROWS_TO_EXPECT_A_RETURN = 5
_MIN_DIGITS_TO_SUSPECT_ROUNDING = 12
_DIGITS_FOR_LETTERS = str.maketrans("OoIl", "0011")
# Substitutions that remove the differences which a typist makes without thinking.
_LOOSE_SPELLINGS = {
    r"\.0+$": "",  # 12.0 is 12
    r"(^|\D)0+(\d)": r"\1\2",  # A012 is A12
    r"([A-Z])[\s\-_./]+(\d)": r"\1\2",  # A-12 is A12
    r"\s+": " ",
}


def check_rounding(rows: pd.DataFrame, context: ReadContext, column: str = "animal") -> None:
    """Report identifiers that a spreadsheet has rounded, and warn of those that it may have.

    A spreadsheet keeps 15 digits of a number, and may write only 6. Animals that share those digits
    would become one.
    """
    if context.options.exact_identifiers:
        return
    context.faults.flag(
        FaultKind.ROUNDED_IDENTIFIER,
        rows,
        cells.where(rows[column], re.compile(ROUNDED_NUMBER).fullmatch),
        detail=lambda row: row[column],
        cure=ROUNDING_CURE,
    )
    names = rows[column].dropna().unique().tolist()
    long = [
        name for name in names if len(name) >= _MIN_DIGITS_TO_SUSPECT_ROUNDING and name.isdigit()
    ]
    if len(long) > 1 and (_all_zeros_after(7, long) or _all_zeros_after(15, long)):
        context.guess(
            source(rows),
            subject=f"the identifiers {listing(long, 3)}",
            read_as="written",
            doubt="But they all end in zeros, so a spreadsheet may have rounded several animals "
            "into one",
            cure="exact_identifiers = true, or go back to the original",
        )


def _all_zeros_after(n_digits: int, names: list[str]) -> bool:
    """Return whether every name goes on beyond its first `n_digits`, with zeros alone."""
    return all(set(name[n_digits:]) == {"0"} for name in names)


def find_unidentified(
    rows: pd.DataFrame, marked: Collection[str], context: ReadContext
) -> np.ndarray:
    """Return which rows name no animal.

    The reader never takes one of the `marked` for a placeholder, whatever it is called.
    """
    listed = context.options.unidentified
    names = set(rows["animal"].unique().tolist()) - {""}
    placeholders = set()
    for name in names:
        if any(vocabulary.is_listed(part, listed) for part in _name_and_words(name)):
            placeholders.add(name)
    if listed != [] and not context.options.exact_identifiers:
        undecided = names.difference(marked, placeholders)
        placeholders.update(_guess_placeholders(rows, undecided, names, context))
    return rows["animal"].isin(["", *placeholders]).to_numpy()


def _guess_placeholders(
    rows: pd.DataFrame, undecided: set[str], names: set[str], context: ReadContext
) -> list[str]:
    """Return the `undecided` names that stand for no animal, judged beside all the `names`.

    A doubtful name gives a warning, whichever way it is taken.
    """
    shape_counts = Counter(_shape(name) for name in names)
    placeholders = []
    for name in sorted(undecided):
        says_unidentified = any(map(vocabulary.means_unidentified, _name_and_words(name)))
        # Among codes of two capitals, NA is as good an identifier as any other.
        has_rare_shape = shape_counts[_shape(name)] <= max(2, len(names) / 2)
        looks_like_filler = bool(_POSSIBLE_PLACEHOLDER.fullmatch(name.lower())) or "*" in name
        if "?" in name or (says_unidentified and has_rare_shape):
            placeholders.append(name)
        elif says_unidentified or (looks_like_filler and not _is_in_series(name, names)):
            context.guess(
                source(rows),
                subject=f"the identifier '{name}' ({cite_rows(rows, rows['animal'] == name)})",
                read_as="an animal",
                doubt='But it may mean "not identified"',
                cure=f'unidentified = ["{name}"], or unidentified = []',
            )
    if placeholders:
        cited = cite_rows(rows, rows["animal"].isin(placeholders))
        context.guess(
            source(rows),
            subject=f"the identifiers {listing(map(repr, placeholders), 8)} ({cited})",
            read_as="not identified",
            doubt="Those rows are in audit.set_aside",
            cure="unidentified to the list of those that name no animal",
        )
    return placeholders


def _name_and_words(name: str) -> list[str]:
    """Return a name, and each word of one such as "red unknown". A dash is only punctuation."""
    if " " not in name:
        return [name]
    words = [word for word in name.split() if word not in vocabulary.DASHES]
    return [name, *words]


def _shape(name: str) -> str:
    """Return the pattern of a name's capitals, small letters and digits: `Bx-12` is `Aa-99`."""
    shape = re.sub(r"\d", "9", name)
    shape = re.sub(r"[A-Z]", "A", shape)
    return re.sub(r"[a-z]", "a", shape)


def _is_in_series(name: str, names: Collection[str]) -> bool:
    """Return whether a name has a neighbour among the names, as 0 has 1, and 999 has 998."""
    last_character = ord(name[-1])
    return any(name[:-1] + chr(last_character + step) in names for step in (-1, 1))


def warn_if_none_returns(rows: pd.DataFrame, context: ReadContext) -> None:
    """Warn if no animal is seen in two seasons.

    That happens if a row number was taken for the identifier, or if each identifier is written only
    in its first row.
    """
    if len(rows) < _MIN_ROWS_TO_EXPECT_A_RETURN or rows["season"].nunique() <= 1:
        return
    identified = rows[(rows["animal"] != "").to_numpy()]
    if identified.drop_duplicates(["animal", "season"])["animal"].is_unique:
        context.guess(
            source(rows),
            subject="each identifier",
            read_as="another animal",
            doubt="But then no animal is ever seen in two seasons",
            cure="columns.animal to the column of identifiers, and write one in every row",
        )


def check_case(rows: pd.DataFrame, context: ReadContext) -> None:
    """Report identifiers such as a12 and A12, which are too likely one animal to pass as two."""
    if context.options.exact_identifiers:
        return
    first_rows = rows.drop_duplicates("animal")
    context.faults.flag(
        FaultKind.IDENTIFIERS_DIFFER_BY_CASE,
        first_rows,
        first_rows["animal"].astype("str").str.upper().duplicated(),
        detail=lambda row: f"'{row['animal']}' is also written with other capitals",
        cure="Set ignore_case = true if they are one animal, or rename one of them.",
    )


def warn_of_look_alikes(rows: pd.DataFrame, context: ReadContext, loosely: bool) -> None:
    """Warn of identifiers that look like one, as A101 and A1O1 do.

    `loosely` adds those that differ by spaces, punctuation or leading zeros. It leaves out those
    that differ only by case, which `check_case` then reports.
    """
    if context.options.exact_identifiers:
        return
    first_rows = rows.drop_duplicates("animal")
    names = first_rows["animal"].astype("str")
    has_digit = names.str.contains(r"\d")
    outlines = names.str.translate(_DIGITS_FOR_LETTERS).where(has_digit, names).str.upper()
    if loosely:
        for pattern, replacement in _LOOSE_SPELLINGS.items():
            outlines = outlines.str.replace(pattern, replacement, regex=True)
        is_repeat = (outlines.duplicated() & ~names.str.upper().duplicated()).to_numpy()
    else:
        is_repeat = outlines.duplicated().to_numpy()
    if not is_repeat.any():
        return

    spellings_by_outline = names.groupby(outlines.to_numpy()).agg(" and ".join)
    look_alikes = spellings_by_outline[outlines[is_repeat].unique()]
    context.guess(
        source(rows),
        subject=f"the identifiers {listing(look_alikes, 5)} ({cite_rows(first_rows, is_repeat)})",
        read_as="different animals",
        doubt="But they look like one, written in two ways",
        cure="exact_identifiers = true, or correct them",
    )
