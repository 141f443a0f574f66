"""Guessing which columns of a sheet identify the animal.

An identifier is usually one column. It may also be a number with a *qualifier*, such as a colour or
a prefix, or a combination of colour rings.
"""

import re
from collections.abc import Collection
from itertools import permutations
from typing import NamedTuple

import pandas as pd

from resight.io.init import headings
from resight.io.init.draft import Basis, quoted
from resight.io.init.inventory import Column, Sheet, in_words, join_cells
from resight.study import vocabulary

# Numbers of distinct values in a column.
_MANY_VALUES = 15  # more than a column of sites or observers has
_FEW_VALUES = 5  # too few for animals, even under a heading that says so
_MAX_QUALIFIERS = 30
# If no larger share of the numbers come twice, or in two colours, those may be slips.
_MAX_SLIP_SHARE = 0.05
_MAX_WORDS = 4  # in an identifier; a longer cell is a sentence


class Identifier(NamedTuple):
    """The columns that identify an animal, with the evidence for them."""

    columns: list[Column]
    basis: Basis
    why: str

    @property
    def names(self) -> pd.Series:
        """The animal in each row that names one, in capitals."""
        return _animal_names(self.columns)

    @property
    def has_each_once(self) -> bool:
        """Whether hardly any animal has two rows."""
        names = self.names
        return names.duplicated().sum() <= _MAX_SLIP_SHARE * len(names)

    def doubted(self, doubt: str) -> "Identifier":
        """Return the same columns as a guess that the user must check, for this reason."""
        return Identifier(self.columns, Basis.DOUBT, f"{self.why} {doubt}")


def find_identifier(sheet: Sheet) -> Identifier | None:
    """Return the likeliest identifier by a sheet's own headings and values, if it has any."""
    candidates = _rank_candidates(sheet)
    has_heading = bool(candidates) and _has_identifier_heading(candidates[0])
    is_convincing = has_heading and candidates[0].n_distinct > _FEW_VALUES
    colours = [column for column in sheet.columns if _is_colour(column)]
    if len(colours) > 1 and not is_convincing:
        why = (
            f"An animal is its combination of colours in {in_words(colours)}. A row that lacks "
            "one is set aside."
        )
        return Identifier(colours, Basis.DOUBT, why)
    if not candidates:
        return None

    best, *others = candidates
    identifier = _add_qualifiers(best, sheet)
    if not has_heading:
        return identifier.doubted("Its heading does not say so, but it has many values.")
    for other in others:
        n_conflicts = _count_conflicts(identifier, other) if _is_rival(other, best) else 0
        if n_conflicts:
            return identifier.doubted(
                f"But {quoted(other.name)} may do so too, and tells another story in "
                f"{n_conflicts:,} rows."
            )
    return identifier


def _animal_names(columns: list[Column]) -> pd.Series:
    """Return the joined cells in capitals, without those that say the animal was not identified."""
    names = join_cells(columns).str.upper()
    placeholders = [name for name in names.unique() if vocabulary.means_unidentified(name)]
    return names[~names.isin(placeholders)]


def _has_identifier_heading(column: Column) -> bool:
    return column.is_about(headings.IDENTIFIER, headings.PERHAPS_IDENTIFIER)


def _could_identify(column: Column) -> bool:
    """Return whether a column holds anything but dates, years, times, measurements or sentences."""
    if column.n_distinct == 0 or column.holds_dates:
        return False
    if column.holds_years and not column.is_about(headings.IDENTIFIER):
        return False
    return not column.mostly(_is_measurement_or_sentence)


def _is_measurement_or_sentence(cell: str) -> bool:
    is_decimal_or_time = re.fullmatch(r"-?\d+[.,]\d+|\d+:\d\d.*", cell)
    return bool(is_decimal_or_time) or len(cell.split()) > _MAX_WORDS


def _is_colour(column: Column) -> bool:
    """Return whether a column holds the colour of a mark, and not of the animal itself."""
    if column.is_about(headings.BODY_PART) or column.n_distinct > _MAX_QUALIFIERS:
        return False
    return column.is_about(headings.COLOUR) or column.mostly(
        lambda cell: headings.COLOUR_NAME.fullmatch(cell.lower())
    )


def _is_qualifier(column: Column) -> bool:
    return _is_colour(column) or column.is_about(headings.SERIES)


def _is_row_number(column: Column) -> bool:
    """Return whether a column mostly runs 1, 2, 3 down the sheet, and repeats no value."""
    steps = pd.to_numeric(column.cells, errors="coerce").diff()
    return len(steps) > 2 and column.counts.max() == 1 and (steps == 1).mean() > 0.5


class _Merit(NamedTuple):
    """The evidence that a column is the identifier. An earlier field counts for more."""

    has_enough_values: bool
    has_heading_and_is_no_row_number: bool
    repeats_a_value: bool
    has_sure_heading: bool
    has_heading: bool
    n_filled: int


def _rank_candidates(sheet: Sheet) -> list[Column]:
    """Return the columns that may be the identifier, the likeliest first."""
    possible = [
        column
        for column in sheet.columns
        if _could_identify(column)
        and not column.is_about(headings.NOT_IDENTIFIER)
        and not _is_qualifier(column)
    ]
    most_values = max((column.n_distinct for column in possible), default=0)
    enough_values = min(_MANY_VALUES, most_values)

    def merit(column: Column) -> _Merit:
        has_sure_heading = column.is_about(headings.IDENTIFIER)
        has_heading = _has_identifier_heading(column)
        has_some_values = has_sure_heading and column.n_distinct > _FEW_VALUES
        return _Merit(
            has_enough_values=column.n_distinct >= enough_values or has_some_values,
            has_heading_and_is_no_row_number=has_heading and not _is_row_number(column),
            repeats_a_value=column.counts.max() > 1,
            has_sure_heading=has_sure_heading,
            has_heading=has_heading,
            n_filled=column.counts.sum(),
        )

    candidates = [
        column
        for column in possible
        if _has_identifier_heading(column) or column.n_distinct >= _MANY_VALUES
    ]
    # Between equals, the column that stands further right comes first.
    return sorted(candidates, key=merit)[::-1]


def _is_rival(column: Column, best: Column) -> bool:
    """Return whether another column looks like an identifier too, as a chip beside a tag does."""
    has_enough_values = column.n_distinct > max(best.n_distinct / 4, _FEW_VALUES)
    return column.is_about(headings.IDENTIFIER) and has_enough_values and not _is_row_number(column)


def _count_conflicts(identifier: Identifier, rival: Column) -> int:
    """Return in how many rows a rival column disagrees with the identifier.

    It does where it alone names the animal, where it joins two animals, and where it splits one.
    """
    names = pd.DataFrame({"chosen": identifier.names, "rival": _animal_names([rival])})
    names = names.dropna(subset="rival")
    joins_animals = names.groupby("rival")["chosen"].transform("nunique") > 1
    splits_animal = names.groupby("chosen")["rival"].transform("nunique") > 1
    return int((names["chosen"].isna() | joins_animals | splits_animal).sum())


def _add_qualifiers(number: Column, sheet: Sheet) -> Identifier:
    """Return a column as the identifier, with each qualifier that varies within a number."""
    numbers = _animal_names([number])
    qualifiers = []
    n_reused = 0
    for column in sheet.columns:
        if not _is_qualifier(column):
            continue
        values_per_number = (
            _animal_names([column]).reindex(numbers.index).groupby(numbers).nunique()
        )
        n_with_several = int((values_per_number > 1).sum())
        if n_with_several:
            qualifiers.append(column)
            n_reused = max(n_reused, n_with_several)

    columns = [*qualifiers, number]
    names = _animal_names(columns)
    why = (
        f"{in_words(columns)} names the animal: {names.nunique():,} different ones in "
        f"{len(names):,} rows."
    )
    if not qualifiers:
        return Identifier(columns, Basis.GUESS, why)
    why += f" {n_reused:,} values of {quoted(number.name)} come with several of the other."
    identifier = Identifier(columns, Basis.GUESS, why)
    if n_reused < _MAX_SLIP_SHARE * numbers.nunique():
        return identifier.doubted("So few may be slips, each splitting an animal.")
    return identifier


def match_identifier(sheet: Sheet, sighted: Collection[str]) -> Identifier | None:
    """Return the one or two columns of a further sheet that hold most of the `sighted` animals."""
    possible = [column for column in sheet.columns if _could_identify(column)]
    options = [[column] for column in possible]
    if any(" " in name for name in sighted):
        for qualifier, number in permutations(possible, 2):
            if qualifier.n_distinct <= _MAX_QUALIFIERS:
                options.append([qualifier, number])
    own_identifier = find_identifier(sheet)
    own_columns = own_identifier.columns if own_identifier else None
    if own_columns:
        options.insert(0, own_columns)
    if not options:
        return None

    def count_sighted(columns: list[Column]) -> int:
        return int(join_cells(columns).str.upper().drop_duplicates().isin(sighted).sum())

    def score(columns: list[Column]) -> int:
        # Small numbers match anything, so the sheet's own identifier is preferred.
        weight = 2 if columns is own_columns else 1
        return weight * count_sighted(columns)

    best = max(options, key=score)
    n_sighted = count_sighted(best)
    if n_sighted == 0 or (n_sighted < len(sighted) / 2 and best is not own_columns):
        return None
    why = (
        f"{in_words(best)} names the animal there: {n_sighted:,} of its "
        f"{_animal_names(best).nunique():,} are sighted."
    )
    return Identifier(best, Basis.GUESS, why)
