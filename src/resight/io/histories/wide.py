"""A table with a row for each history: in RMark's column `ch`, or in a column for each season."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import identifiers, surveys
from resight.io.columns import recognition as columns
from resight.io.histories import conversion as histories
from resight.io.histories.conversion import Histories
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import source

_FREQUENCIES = ("freq", "frequency")
IDENTIFIERS = ("animal", "id")
NAMES = ("ch", *_FREQUENCIES, *IDENTIFIERS)
_LIKE_FREQUENCY = re.compile(
    r"(n|no|num|number|count|counts|freqs|frequencies)(_?(of_)?(animals|birds|ind|individuals))?_?"
)
_FOOTNOTE = re.compile(r"\s*([*†‡§#¹²³⁴⁵ᵃᵇᶜ]+|\[\w\]|\(\w\))$")
_SEASON_COLUMN = re.compile(
    r"(?P<prefix>\D*?)(?P<season>(?:\d{2}){1,2}\s*[/\-–_]\s*(?:\d{2}){1,2}|\d+)(?P<suffix>\D*)"
)
_MOST_CODES = 12  # in columns that hold histories, and not measurements

type Family = dict[str, int]  # columns that are named alike, with the season of each


class _Occasions(NamedTuple):
    """The columns that hold the histories, and their seasons if their names give them."""

    names: list[str]
    seasons: list[int] | None = None


def _season_in(digits: str) -> int:
    """As `cells.season`, but a span may also lack its century, as 97/98 does."""
    if short := re.fullmatch(r"(\d\d)\D+(\d\d)", digits):
        first, second = map(int, short.groups())
        if (first + 1) % 100 != second:
            raise ValueError(digits)
        return second
    return cells.season(digits)


def families(names: Iterable[str]) -> list[Family]:
    """Each set of columns like 1981, 1982, … or y1, y2, …, in order of season.

    The largest comes first.
    """
    alike: dict[tuple[str, str], Family] = {}  # by the words before and after the season
    for name in names:
        if match := _SEASON_COLUMN.fullmatch(cells.without_decimals(_FOOTNOTE.sub("", name))):
            try:
                season = _season_in(match["season"])
            except ValueError:
                continue
            wording = cells.header(match["prefix"]).strip("_"), cells.header(match["suffix"])
            alike.setdefault(wording, {})[name] = season
    found = []
    for family in alike.values():
        one_column_a_season = len(set(family.values())) == len(family)
        if len(family) > 1 and one_column_a_season:
            found.append(surveys.across_a_century(pd.Series(family)).sort_values().to_dict())
    return sorted(found, key=len, reverse=True)


def _largest_family(names: Iterable[str]) -> Family:
    found = families(names)
    return found[0] if found else {}


def _codes_in(table: pd.DataFrame, names: Iterable[str]) -> set[str]:
    return {
        words.key(cell)
        for name in names
        for cell in table[name].unique()
        if not words.is_blank(cell)
    }


def holds_histories(table: pd.DataFrame, names: Iterable[str]) -> bool:
    """Whether these columns hold a few short codes, and not measurements or identifiers."""
    found = _codes_in(table, names)
    measured = [code for code in found if re.fullmatch(r"-?\d+([.,]\d+)?", code) and len(code) > 1]
    return 0 < len(found) <= _MOST_CODES and len(measured) < len(found) / 2


def is_code(cell: str) -> bool:
    """Whether a cell could stand in a history."""
    key = words.key(cell)
    return (
        len(key) <= 1
        or key.lstrip("-").isdigit()
        or key in words.YES | words.NO
        or words.is_blank(cell)
    )


def has_header(grid: pd.DataFrame, at: int, reading: Reading) -> bool:
    """Whether the row at position `at` names the columns, or is itself a history."""
    first = [cell for cell in grid.iloc[at] if cell]
    if reading.options.header is not None:
        return reading.options.header
    if not all(map(is_code, first)):
        return True
    numbered = _largest_family(first)
    if len(numbered) < len(first) or min(numbered.values(), default=0) == 0:
        return False
    below = _codes_in(grid.iloc[at + 1 :], grid.columns)
    if {words.key(cell) for cell in first} <= below:
        doubt = "But it could be a history like the others"
        reading.guess(
            source(grid), f"row {grid.index[at]}", "the header", doubt, "header = true, or false"
        )
    return True


def _one_family(table: pd.DataFrame, reading: Reading) -> Family:
    """The columns that most likely hold the histories, with a warning if others might."""
    name, found = source(table), families(table.columns)
    if not found:
        raise InputError(
            f"{name} has no column ch, and no column for each season, among "
            f"{listing(table.columns)}. Name them in season_columns or columns.ch. For one of "
            "resight's tables, give the folder that holds them all. For a row for each sighting, "
            "name the animal and the date or season in columns."
        )
    fitting = [one for one in found if holds_histories(table, one)] or found
    # The longest, and of those the fullest: an animal is seen at least as often as it breeds or is
    # weighed.
    chosen = max(fitting, key=lambda family: (len(family), _count_marks(table, family)))
    # A family that holds codes is a rival even if it lacks a season, as resightings with no column
    # for marking do.
    least = len(chosen) - 1
    rivals = [
        one
        for one in found
        if one is not chosen and (len(one) > least or (len(one) == least and one in fitting))
    ]
    if rivals:
        doubt = (
            f"But the columns {'; '.join(listing(one, 3) for one in rivals)} are named by season "
            "too"
        )
        pattern = re.sub(r"\d+", "*", next(iter(chosen)))
        cure = "season_columns to the list of them"
        if pattern != "*":
            cure += f', or to "{pattern}"'
        reading.guess(name, f"the columns {listing(chosen, 3)}", "the histories", doubt, cure)
    return _with_strays(table, chosen, {column for one in rivals for column in one}, reading)


def _is_mark(cell: str) -> bool:
    return not words.is_blank(cell) and not words.means_no(cell)


def _count_marks(table: pd.DataFrame, family: Family) -> int:
    return sum(int(cells.where(table[column], _is_mark).sum()) for column in family)


def _with_strays(table: pd.DataFrame, family: Family, rivals: set[str], reading: Reading) -> Family:
    """A season's column may be named unlike the rest, as "2002 (part)" is.

    Left out, it would pass for unsurveyed.
    """
    known = _codes_in(table, family) | {"0"}
    places = [table.columns.get_loc(name) for name in family]
    left, right = min(places), max(places)
    plausible = range(min(family.values()) - 1, max(family.values()) + 2)
    cure = "season_columns to the list of them, or ignore_columns"
    family = dict(family)
    for place, name in enumerate(table.columns):
        if (
            name in family
            or name in rivals
            or name == "animal"
            or not _codes_in(table, [name]) <= known
        ):
            continue
        between = left < place < right
        beside = left - 1 <= place <= right + 1
        digits = re.search(r"\d+", name)
        if digits:
            season = int(digits[0])
            is_vacant = season in plausible and season not in family.values()
            if is_vacant and (between or (beside and season > 1000)):
                family[name] = season
                doubt = "It is named unlike the rest"
                reading.guess(
                    source(table), f"the column {name}", f"the season {season}", doubt, cure
                )
                continue
        if between or (beside and re.search(r"\d\w?\d|year|season", name.lower())):
            doubt = "But it stands with the seasons, and holds the same codes"
            reading.guess(source(table), f"the column {name}", "a covariate", doubt, cure)
    return {name: family[name] for name in sorted(family, key=family.__getitem__)}


def _season_columns(table: pd.DataFrame, headed: bool, reading: Reading) -> _Occasions:
    """The columns that the user named, or else those that are named by season."""
    names = (
        columns.matching(table, reading.options.season_columns)
        if reading.options.season_columns
        else list(table)
    )
    if reading.options.in_pairs and (paired := _paired(names)):
        return paired
    if reading.options.season_columns:
        family = _largest_family(names)
        if headed and len(family) == len(names):
            return _Occasions(list(family), list(family.values()))
        return _Occasions(names)
    if not headed:
        return _Occasions([name for name in table if name.isdigit()])
    family = _one_family(table, reading)
    header_could_be_history = all(map(is_code, family)) and max(family.values()) <= 9
    if header_could_be_history and not _in_order(table, family):
        raise InputError(
            f"{source(table)} seems to have no header. Add one, or set header = false and "
            "columns.animal = 1."
        )
    return _Occasions(list(family), list(family.values()))


def _paired(names: list[str]) -> _Occasions | None:
    """Two sets of columns for the same seasons, such as L2001 and D2001.

    The sightings' set stands first.
    """
    both = families(names)[:2]
    if len(both) < 2 or list(both[0].values()) != list(both[1].values()):
        return None
    live, dead = sorted(both, key=lambda family: names.index(next(iter(family))))
    in_turn = [name for pair in zip(live, dead, strict=True) for name in pair]
    return _Occasions(in_turn, np.repeat(list(live.values()), 2).tolist())


def _in_order(table: pd.DataFrame, family: Family) -> bool:
    steps = np.diff([table.columns.get_loc(name) for name in family])
    return bool((steps > 0).all() or (steps < 0).all())


def _without_totals(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Set aside totals, by their label or because they add up, and notes under the table."""
    table = reading.keep(table, ~_labelled_totals(table), "total")
    table = reading.keep(table, ~_closing_notes(table), "note under the table")
    names = list(_largest_family(table.columns))
    if not names:
        return table
    for place in (-1, 0):
        if len(table) > 2 and _adds_up(table[names], place):
            table = reading.keep(table, table.index != table.index[place], "total")
    codes_are_set = reading.is_set("cells") or reading.options.states
    if len(table) > 2 and not codes_are_set and _ends_with_summary(table, names):
        doubt = "It holds numbers that no other row has"
        reading.guess(
            source(table),
            f"row {table.index[-1]}",
            "a summary",
            doubt,
            'cells = "codes" to keep it',
        )
        table = reading.keep(table, table.index != table.index[-1], "total")
    return table


def _closing_notes(table: pd.DataFrame) -> np.ndarray:
    """The last rows, as far up as each has several words in its first cell and nothing else."""
    may_be_blank_history = "animal" in table and "ch" not in table
    if table.shape[1] <= 1 or may_be_blank_history:
        return np.zeros(len(table), bool)
    wordy = cells.where(table.iloc[:, 0], lambda cell: len(cell.split()) > 1)
    alone = (table != "").to_numpy().sum(1) == 1
    from_the_bottom = (wordy & alone)[::-1]
    return np.logical_and.accumulate(from_the_bottom)[::-1]


def _ends_with_summary(table: pd.DataFrame, names: list[str]) -> bool:
    """Whether the last row has several numbers of its own, where all the others have one code for
    "seen".
    """
    last, rest = _codes_in(table.tail(1), names), _codes_in(table.iloc[:-1], names)
    marks = rest - words.NO - {"0", "n", "f"}
    new_numbers = [code for code in last - rest - {"0"} if code.isdecimal()]
    return len(marks) == 1 and len(new_numbers) > 1


def _labelled_totals(table: pd.DataFrame) -> np.ndarray:
    """The word may also be a covariate's level or an animal's name, so the row must be no ordinary
    history.
    """
    labelled = np.any([cells.where(table[name], words.means_total) for name in table], axis=0)
    if "ch" in table:
        return labelled & ~cells.where(
            table["ch"], lambda cell: len(cell) > 1 and not words.means_total(cell)
        )
    names = _largest_family(table.columns)
    usual = _codes_in(table[~labelled], names) | words.YES | words.NO | {"0", "n"}
    totals = labelled.copy()
    for place in np.flatnonzero(labelled):
        own = _codes_in(table.iloc[[place]], names)
        is_ordinary = bool(own) and own <= usual
        only_footer = (
            place == len(table) - 1
            and labelled.sum() == 1
            and "total" in table.iloc[place, 0].lower()
        )
        totals[place] = only_footer or not is_ordinary
    return totals


def _adds_up(table: pd.DataFrame, place: int) -> bool:
    """Whether a row holds the sum of each column, or its count of sightings, in numbers that no
    other row has.
    """
    row = [words.key(cell) for cell in table.iloc[place]]
    rest = table.drop(index=table.index[place])
    if not all(cell.isdecimal() for cell in row) or set(row) <= _codes_in(rest, rest.columns) | {
        "0",
        "1",
    }:
        return False
    sums = [cells.convert(rest[name], cells.number, (), float).parsed.sum() for name in rest]
    counts = [cells.where(rest[name], _is_mark).sum() for name in rest]
    return [int(cell) for cell in row] in (sums, counts)


def _identifier(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The table with its identifiers, if it has any, in the column `animal`."""
    if "animal" in reading.options.columns:
        return table
    named = sorted((name for name in table if cells.header(name) in IDENTIFIERS), key=cells.header)
    if not named:
        return table
    chosen = next((name for name in named if table[name].is_unique), named[0])
    reading.note(source(table), f"the column {chosen}", "animal")
    others = {name: columns.as_covariate(name) for name in named if cells.header(name) == "animal"}
    return table.rename(columns=others | {chosen: "animal"})


def _frequency_column(table: pd.DataFrame, headed: bool, reading: Reading) -> str | None:
    """The column with the number of animals that have each history, if there is one."""
    wanted, name = reading.options.frequency, source(table)
    if isinstance(wanted, str):
        return columns.find(table, wanted)
    usual = next((column for column in table if cells.header(column) in _FREQUENCIES), None)
    if wanted is False:
        return None
    if wanted is True:
        return usual or table.columns[-1]
    if not headed and "ch" not in table:
        return table.columns[-1] if _ends_with_frequency(table) else None
    if usual and not _counts_animals(table, usual):
        doubt, cure = (
            "It does not seem to hold numbers of animals",
            f'frequency = "{usual}", or false',
        )
        reading.guess(name, f"the column {usual}", "a covariate", doubt, cure)
        return None
    if (
        not usual
        and "animal" not in table
        and (like := [one for one in table if _may_count(table, one)])
    ):
        doubt = "But it may be the number of animals with each history"
        reading.guess(
            name,
            f"the column {listing(like)}",
            "a covariate",
            doubt,
            f'frequency = "{like[0]}", or false',
        )
    return usual


def _counts_animals(table: pd.DataFrame, column: str) -> bool:
    """A frequency may instead be a transmitter's, or how often the animal was seen."""
    numbers, unread = cells.convert(table[column], cells.integer, (), float)
    if unread.mean() > 0.5:
        return False
    in_one_band = len(table) > 3 and numbers.max() < 1.2 * numbers.min()
    is_radio = numbers.min() > 100 and ("animal" in table or in_one_band)
    sightings = sum(cells.where(table[name], _is_mark) for name in _largest_family(table.columns))
    is_times_seen = len(table) > 2 and numbers.max() > 1 and (numbers == sightings).all()
    return not (is_radio or is_times_seen)


def _may_count(table: pd.DataFrame, column: str) -> bool:
    """By its name, or because no history stands twice and the column's whole numbers start from 0
    or 1.
    """
    numbers, unread = cells.convert(table[column], cells.integer, (), float)
    if column == "ch" or unread.any() or not numbers.max() > 1:
        return False
    summarised = (
        "ch" in table
        and len(table) > 3
        and table["ch"].is_unique
        and numbers.min() <= 2 < numbers.max() - 2
    )
    return bool(_LIKE_FREQUENCY.fullmatch(cells.header(column)) or summarised)


def _ends_with_frequency(table: pd.DataFrame) -> bool:
    """Whether the last column of a table with no header counts animals.

    Raises if it could as well be an occasion.
    """
    last = table.iloc[:, -1].astype(str).map(words.key)
    rest = table.iloc[:, :-1].astype(str).map(words.key)
    if not last.str.fullmatch(r"-?\d+").all():
        return False
    if (last == "0").any() and last.isin(np.unique(rest)).all():  # just like the other occasions
        return False
    row_totals = (last.astype(float) == rest.map(_is_mark).sum(axis=1)).all()
    if last.str.len().max() > rest.map(len).max(axis=None) and not row_totals:
        return True
    raise InputError(
        f"The last column of {source(table)} may be an occasion or a frequency. Set frequency to "
        f'true or false. If it is neither, set ignore_columns = ["{table.columns[-1]}"] too.'
    )


def from_table(table: pd.DataFrame, headed: bool, reading: Reading) -> Histories:
    """Sort a table's columns into identifiers, frequencies, histories and covariates."""
    name = source(table)
    table = _without_totals(_with_our_names(table, headed, reading), reading)
    if table.empty:
        raise InputError(f"{name} has no histories below its header.")
    if counted := _frequency_column(table, headed, reading):
        reading.note(
            name, f"the column {counted}", "the number of animals with each history", "frequency"
        )
        frequency = histories.frequencies(table, table[counted], reading.faults)
        table = table.drop(columns=counted)
    else:
        frequency = np.ones(len(table), int)

    in_ch = _is_in_ch(table, reading)
    names, seasons = _Occasions(["ch"]) if in_ch else _season_columns(table, headed, reading)
    subject = "the columns" if len(names) > 1 else "the column"
    reading.note(name, f"{subject} {listing(names, 4)}", "the histories", "season_columns")
    columns.refuse_errors(table, [*names, "animal"], reading)
    reading.faults.raise_any()

    rows = columns.ours(
        table.drop(columns=names), "animals", reading, named=reading.options.columns
    )
    if "animal" in rows:
        identifiers.check_rounding(rows, reading)
        identifiers.warn_of_look_alikes(rows, reading, loosely=False)
    if in_ch:
        return Histories(rows, histories.split(table, table["ch"], reading), frequency)
    return Histories(rows, table[names].to_numpy(str), frequency, seasons, names)


def _with_our_names(table: pd.DataFrame, headed: bool, reading: Reading) -> pd.DataFrame:
    if not headed and table.shape[1] == 1:
        table = table.set_axis(["ch"], axis=1)
    table = columns.renamed(table, reading.options.columns, reading)
    table = table.rename(columns=lambda column: "ch" if cells.header(column) == "ch" else column)
    return _identifier(table, reading)


def _is_in_ch(table: pd.DataFrame, reading: Reading) -> bool:
    """Whether the column `ch` holds the histories.

    Beside a column for each season, it may be something else.
    """
    if "ch" not in table or reading.options.season_columns:
        return False
    return not families(table.columns) or not cells.where(table["ch"], _is_text).all()


def _is_text(cell: str) -> bool:
    """A history has zeros in it somewhere, or at least digits; a column of initials or cantons has
    not.
    """
    return not re.search(r"\d", cell)
