"""Finding the columns of a wide table that hold the histories, one for each season.

A *column set* is a number of columns that are named alike but for a season, such as 1981, 1982, …
or y1, y2, …. A table may have several, of which only one holds the histories.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import recognition, surveys
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.faults import source
from resight.study.vocabulary import word_key

type ColumnSet = dict[str, int]  # the season of each column, by name, in order of season

_FOOTNOTE = re.compile(r"\s*([*†‡§#¹²³⁴⁵ᵃᵇᶜ]+|\[\w\]|\(\w\))$")
_SEASON_IN_NAME = re.compile(
    r"(?P<prefix>\D*?)(?P<season>(?:\d{2}){1,2}\s*[/\-–_]\s*(?:\d{2}){1,2}|\d+)(?P<suffix>\D*)"
)
_MAX_CODES = 12  # columns with more distinct cells hold measurements, and not histories


class Occasions(NamedTuple):
    """The columns that hold the histories, and their seasons if their names give them."""

    names: list[str]
    seasons: list[int] | None = None

    @classmethod
    def from_set(cls, column_set: ColumnSet) -> "Occasions":
        """Return the occasions of a column set."""
        return cls(list(column_set), list(column_set.values()))


def is_year(season: int) -> bool:
    """Return whether a season's number is a year, and not a count from 1."""
    return season > 1000


def find_sets(names: Iterable[str]) -> list[ColumnSet]:
    """Return every column set among these names, the largest first."""
    by_wording: dict[tuple[str, str], ColumnSet] = {}
    for name in names:
        match = _SEASON_IN_NAME.fullmatch(cells.without_decimals(_FOOTNOTE.sub("", name)))
        if not match:
            continue
        try:
            season = _parse_season(match["season"])
        except ValueError:
            continue
        prefix = cells.name_key(match["prefix"]).strip("_")
        suffix = cells.name_key(match["suffix"])
        by_wording.setdefault((prefix, suffix), {})[name] = season

    column_sets = []
    for seasons in by_wording.values():
        has_one_column_a_season = len(set(seasons.values())) == len(seasons)
        if len(seasons) > 1 and has_one_column_a_season:
            in_full = surveys.add_centuries(pd.Series(seasons))
            column_sets.append(in_full.sort_values().to_dict())
    return sorted(column_sets, key=len, reverse=True)


def largest_set(names: Iterable[str]) -> ColumnSet:
    """Return the largest column set among these names, which is empty if there is none."""
    column_sets = find_sets(names)
    return column_sets[0] if column_sets else {}


def _parse_season(digits: str) -> int:
    """Return the season in a column's name, where a span may lack its century, as 97/98 does."""
    short_span = re.fullmatch(r"(\d\d)\D+(\d\d)", digits)
    if not short_span:
        return cells.parse_season(digits)
    first, second = map(int, short_span.groups())
    if (first + 1) % 100 != second:
        raise ValueError(digits)
    return second


def codes_in(table: pd.DataFrame, names: Iterable[str]) -> set[str]:
    """Return the `word_key` of every cell in these columns that is not blank."""
    codes = set()
    for name in names:
        for cell in table[name].unique():
            if not vocabulary.is_blank(cell):
                codes.add(word_key(cell))
    return codes


def holds_histories(table: pd.DataFrame, names: Iterable[str]) -> bool:
    """Return whether these columns hold a few short codes, and not measurements or identifiers."""
    codes = codes_in(table, names)
    measurements = [code for code in codes if cells.is_plain_number(code) and len(code) > 1]
    return 0 < len(codes) <= _MAX_CODES and len(measurements) < len(codes) / 2


def could_be_code(cell: str) -> bool:
    """Return whether a cell could stand in a history."""
    key = word_key(cell)
    return (
        len(key) <= 1
        or key.lstrip("-").isdigit()
        or key in vocabulary.YES | vocabulary.NO
        or vocabulary.is_blank(cell)
    )


def choose_occasions(table: pd.DataFrame, has_header: bool, context: ReadContext) -> Occasions:
    """Return the columns that the user named, or else those that are named by season."""
    patterns = context.options.season_columns
    names = recognition.match_columns(table, patterns) if patterns else list(table)
    if context.options.in_pairs and (paired := _interleave_pairs(names)):
        return paired
    if patterns:
        column_set = largest_set(names)
        if has_header and len(column_set) == len(names):
            return Occasions.from_set(column_set)
        return Occasions(names)
    if not has_header:
        return Occasions([name for name in table if name.isdigit()])

    column_set = _choose_set(table, context)
    header_could_be_history = all(map(could_be_code, column_set)) and max(column_set.values()) <= 9
    if header_could_be_history and not _stands_in_order(table, column_set):
        raise InputError(
            f"{source(table)} seems to have no header. Add one, or set header = false and "
            "columns.animal = 1."
        )
    return Occasions.from_set(column_set)


def _interleave_pairs(names: list[str]) -> Occasions | None:
    """Return two column sets for the same seasons, such as L2001 and D2001, as live-dead pairs.

    The set that stands first in the table is the sightings'. Returns None if there are no such two.
    """
    column_sets = find_sets(names)[:2]
    if len(column_sets) < 2:
        return None
    live, dead = sorted(column_sets, key=lambda column_set: names.index(_first_name(column_set)))
    if list(live.values()) != list(dead.values()):
        return None
    interleaved = []
    for live_name, dead_name in zip(live, dead, strict=True):
        interleaved += [live_name, dead_name]
    return Occasions(interleaved, np.repeat(list(live.values()), 2).tolist())


def _first_name(column_set: ColumnSet) -> str:
    return next(iter(column_set))


def _stands_in_order(table: pd.DataFrame, column_set: ColumnSet) -> bool:
    """Return whether a set's columns stand in rising or in falling order of season."""
    steps = np.diff([table.columns.get_loc(name) for name in column_set])
    return bool((steps > 0).all() or (steps < 0).all())


def _choose_set(table: pd.DataFrame, context: ReadContext) -> ColumnSet:
    """Return the column set that most likely holds the histories, and warn if others might."""
    column_sets = find_sets(table.columns)
    if not column_sets:
        raise InputError(
            f"{source(table)} has no column ch, and no column for each season, among "
            f"{listing(table.columns)}. Name them in season_columns or columns.ch. For one of "
            "resight's tables, give the folder that holds them all. For a row for each sighting, "
            "name the animal and the date or season in columns."
        )
    with_codes = [names for names in column_sets if holds_histories(table, names)]
    candidates = with_codes or column_sets
    # The longest is taken, and of those the fullest: an animal is seen at least as often as it
    # breeds or is weighed.
    chosen = max(candidates, key=lambda names: (len(names), _count_marks(table, names)))

    rivals = []
    rival_names: set[str] = set()
    for other in column_sets:
        # A set of codes is a rival even if it lacks one season, as resightings do that have no
        # column for the marking.
        min_length = len(chosen) - 1 if other in candidates else len(chosen)
        if other is not chosen and len(other) >= min_length:
            rivals.append(other)
            rival_names.update(other)
    if rivals:
        _warn_of_rivals(chosen, rivals, source(table), context)
    return _add_stray_columns(table, chosen, rival_names, context)


def _count_marks(table: pd.DataFrame, names: Iterable[str]) -> int:
    """Return how many cells of these columns are neither blank nor a no."""
    return sum(int(cells.where(table[name], vocabulary.is_positive).sum()) for name in names)


def _warn_of_rivals(
    chosen: ColumnSet, rivals: list[ColumnSet], file: str, context: ReadContext
) -> None:
    rivals_in_words = "; ".join(listing(rival, 3) for rival in rivals)
    cure = "season_columns to the list of them"
    pattern = re.sub(r"\d+", "*", _first_name(chosen))
    if pattern != "*":
        cure += f', or to "{pattern}"'
    context.guess(
        file,
        subject=f"the columns {listing(chosen, 3)}",
        read_as="the histories",
        doubt=f"But the columns {rivals_in_words} are named by season too",
        cure=cure,
    )


def _add_stray_columns(
    table: pd.DataFrame, chosen: ColumnSet, rival_names: set[str], context: ReadContext
) -> ColumnSet:
    """Return a column set with any season's column that is named unlike the rest, as "2002 (part)".

    If such a column were left out, its season would pass for one with no survey.
    """
    usual_codes = codes_in(table, chosen) | {"0"}
    positions = [table.columns.get_loc(name) for name in chosen]
    leftmost = min(positions)
    rightmost = max(positions)
    plausible_seasons = range(min(chosen.values()) - 1, max(chosen.values()) + 2)
    cure = "season_columns to the list of them, or ignore_columns"

    extended = dict(chosen)
    for position, name in enumerate(table.columns):
        if name in chosen or name in rival_names or name == "animal":
            continue
        if not codes_in(table, [name]) <= usual_codes:
            continue
        is_between = leftmost < position < rightmost
        is_adjacent = leftmost - 1 <= position <= rightmost + 1
        subject = f"the column {name}"

        if digits := re.search(r"\d+", name):
            season = int(digits[0])
            is_vacant = season in plausible_seasons and season not in extended.values()
            if is_vacant and (is_between or (is_adjacent and is_year(season))):
                extended[name] = season
                doubt = "It is named unlike the rest"
                context.guess(source(table), subject, f"the season {season}", doubt, cure)
                continue
        is_named_like_a_season = re.search(r"\d\w?\d|year|season", name.lower())
        if is_between or (is_adjacent and is_named_like_a_season):
            doubt = "But it stands with the seasons, and holds the same codes"
            context.guess(source(table), subject, "a covariate", doubt, cure)
    return dict(sorted(extended.items(), key=lambda item: item[1]))
