"""Which columns say who an animal is."""

import re
from collections.abc import Collection
from itertools import permutations
from typing import NamedTuple

import pandas as pd

from resight.io.init import headings
from resight.io.init.draft import Basis, quoted
from resight.io.init.inventory import Column, Sheet, in_words, joined
from resight.study import vocabulary as words

_MANY = 15  # different values, more than a column of sites or observers has
_RARE = 0.05  # if so few numbers come twice, or in two colours, those may be slips


class Who(NamedTuple):
    """The columns that identify an animal, with the evidence for them."""

    columns: list[Column]
    basis: Basis
    why: str

    @property
    def names(self) -> pd.Series:
        """The animal in each row that names one, in capitals."""
        return _names(self.columns)

    @property
    def has_each_once(self) -> bool:
        """Whether hardly any animal has two rows."""
        return self.names.duplicated().sum() <= _RARE * len(self.names)


def _names(columns: list[Column]) -> pd.Series:
    names = joined(columns).str.upper()
    return names[~names.isin([name for name in names.unique() if words.means_unidentified(name)])]


def _could_identify(column: Column) -> bool:
    """Not if it holds dates, years, times, measurements or sentences."""
    if (
        column.counts.empty
        or column.holds_dates
        or (column.holds_years and not column.is_named(headings.IDENTIFIER))
    ):
        return False
    return not column.mostly(
        lambda cell: re.fullmatch(r"-?\d+[.,]\d+|\d+:\d\d.*", cell) or len(cell.split()) > 4
    )


def _is_colour(column: Column) -> bool:
    says_so = column.is_named(headings.COLOUR) or column.mostly(
        lambda cell: headings.COLOURS.fullmatch(cell.lower())
    )
    return says_so and not column.is_named(headings.OF_THE_BODY) and len(column.counts) <= 2 * _MANY


def _is_qualifier(column: Column) -> bool:
    return _is_colour(column) or column.is_named(headings.SERIES)


def _counts_rows(column: Column) -> bool:
    """Whether it runs 1, 2, 3 down the sheet."""
    steps = pd.to_numeric(column.cells, errors="coerce").diff()
    return len(steps) > 2 and column.counts.max() == 1 and (steps == 1).mean() > 0.5


def _candidates(sheet: Sheet) -> list[Column]:
    """The likeliest first: by not being a count of the rows, by having many values, and by heading."""
    possible = [
        one
        for one in sheet.columns
        if _could_identify(one) and not one.is_named(headings.NOT_IDENTIFIER)
    ]
    possible = [one for one in possible if not _is_qualifier(one)]
    many = min(_MANY, max((len(one.counts) for one in possible), default=0))

    def merit(column: Column) -> tuple[int, ...]:
        heading = 2 * column.is_named(headings.IDENTIFIER) or column.is_named(
            headings.PERHAPS_IDENTIFIER
        )
        plausible = len(column.counts) >= many or (heading == 2 and len(column.counts) > 5)
        returns = column.counts.max() > 1
        return (
            plausible,
            bool(heading) and not _counts_rows(column),
            returns,
            heading,
            column.counts.sum(),
        )

    named = (headings.IDENTIFIER, headings.PERHAPS_IDENTIFIER)
    return sorted(
        (one for one in possible if one.is_named(*named) or len(one.counts) >= _MANY), key=merit
    )[::-1]


def identifier(sheet: Sheet) -> Who | None:
    """By the sheet's own headings and values."""
    candidates, colours = (
        _candidates(sheet),
        [column for column in sheet.columns if _is_colour(column)],
    )
    is_named = bool(candidates) and candidates[0].is_named(
        headings.IDENTIFIER, headings.PERHAPS_IDENTIFIER
    )
    if len(colours) > 1 and not (is_named and len(candidates[0].counts) > 5):
        why = (
            f"An animal is its combination of colours in {in_words(colours)}. A row that lacks "
            "one is set aside."
        )
        return Who(colours, Basis.DOUBT, why)
    if not candidates:
        return None
    best, *rivals = candidates
    who = _with_qualifiers(best, sheet)
    if not is_named:
        return _doubted(who, "Its heading does not say so, but it has many values.")
    for rival in (
        one
        for one in rivals
        if one.is_named(headings.IDENTIFIER) and len(one.counts) > len(best.counts) / 4
    ):
        if (
            not _counts_rows(rival)
            and len(rival.counts) > 5
            and (rows := _rows_at_odds(who, rival))
        ):
            return _doubted(
                who,
                f"But {quoted(rival.name)} may do so too, and tells another story in {rows:,} "
                "rows.",
            )
    return who


def _doubted(who: Who, doubt: str) -> Who:
    return Who(who.columns, Basis.DOUBT, f"{who.why} {doubt}")


def _rows_at_odds(who: Who, rival: Column) -> int:
    """Where only the rival names the animal, or it joins animals that `who` tells apart, or parts
    one in two.
    """
    pairs = pd.DataFrame({"ours": who.names, "theirs": _names([rival])}).dropna(subset="theirs")
    shared = pairs.groupby("theirs")["ours"].transform("nunique") > 1
    parted = pairs.groupby("ours")["theirs"].transform("nunique") > 1
    return int((pairs["ours"].isna() | shared | parted).sum())


def _with_qualifiers(number: Column, sheet: Sheet) -> Who:
    """A colour or a prefix belongs to the identifier if the same number comes with more than one."""
    numbers, before, reused = _names([number]), [], 0
    for column in filter(_is_qualifier, sheet.columns):
        if count := int(
            (_names([column]).reindex(numbers.index).groupby(numbers).nunique() > 1).sum()
        ):
            before.append(column)
            reused = max(reused, count)
    columns = [*before, number]
    names = _names(columns)
    why = (
        f"{in_words(columns)} names the animal: {names.nunique():,} different ones in "
        f"{len(names):,} rows."
    )
    if not before:
        return Who(columns, Basis.GUESS, why)
    who = Who(
        columns,
        Basis.GUESS,
        f"{why} {reused:,} values of {quoted(number.name)} come with several of the other.",
    )
    return (
        _doubted(who, "So few may be slips, each splitting an animal.")
        if reused < _RARE * numbers.nunique()
        else who
    )


def matching(sheet: Sheet, known: Collection[str]) -> Who | None:
    """In a further sheet, the one or two columns that hold most of the identifiers `known` from the
    sightings.
    """
    possible = [column for column in sheet.columns if _could_identify(column)]
    trials = [[column] for column in possible]
    if any(" " in name for name in known):
        trials += [
            list(pair) for pair in permutations(possible, 2) if len(pair[0].counts) <= 2 * _MANY
        ]
    if own := identifier(sheet):
        trials.insert(0, own.columns)

    def shared(columns: list[Column]) -> int:
        return int(joined(columns).str.upper().drop_duplicates().isin(known).sum())

    # Small numbers match anything, so a column that is named for the purpose is preferred.
    best = max(
        trials, key=lambda one: shared(one) * (2 if own and one is own.columns else 1), default=None
    )
    if (
        best is None
        or not shared(best)
        or (shared(best) < len(known) / 2 and not (own and best is own.columns))
    ):
        return None
    why = (
        f"{in_words(best)} names the animal there: {shared(best):,} of its "
        f"{_names(best).nunique():,} are sighted."
    )
    return Who(best, Basis.GUESS, why)
