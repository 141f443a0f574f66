"""Finding the column of a table of histories that gives the number of animals with each history."""

import re

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import recognition
from resight.io.histories.season_columns import largest_set
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.faults import source

_NAME_LIKE_A_COUNT = re.compile(
    r"(n|no|num|number|count|counts|freqs|frequencies)(_?(of_)?(animals|birds|ind|individuals))?_?"
)
# Transmitters' frequencies are all above this number, and lie within this ratio of each other.
_MIN_RADIO_FREQUENCY = 100
_RADIO_BAND_RATIO = 1.2


def find_frequency_column(
    table: pd.DataFrame, has_header: bool, context: ReadContext
) -> str | None:
    """Return the name of the column of frequencies, or None if each row is one animal."""
    setting = context.options.frequency
    if isinstance(setting, str):
        return recognition.find_column(table, setting)
    if setting is False:
        return None
    usual_names = [name for name in table if cells.name_key(name) in recognition.FREQUENCY_NAMES]
    if setting is True:
        return usual_names[0] if usual_names else table.columns[-1]
    if not has_header and "ch" not in table:
        return table.columns[-1] if _ends_with_frequency(table) else None

    if not usual_names:
        _warn_of_possible_frequencies(table, context)
        return None
    name = usual_names[0]
    if _counts_animals(table, name):
        return name
    context.guess(
        source(table),
        subject=f"the column {name}",
        read_as="a covariate",
        doubt="It does not seem to hold numbers of animals",
        cure=f'frequency = "{name}", or false',
    )
    return None


def _counts_animals(table: pd.DataFrame, name: str) -> bool:
    """Return whether a column called frequency counts animals.

    It may instead be a transmitter's frequency, or how often the animal was seen.
    """
    numbers, unreadable = cells.convert(table[name], cells.parse_integer, float)
    if unreadable.mean() > 0.5:
        return False
    in_one_band = len(table) > 3 and numbers.max() < _RADIO_BAND_RATIO * numbers.min()
    is_radio = numbers.min() > _MIN_RADIO_FREQUENCY and ("animal" in table or in_one_band)

    n_sightings = np.zeros(len(table), int)
    for season_column in largest_set(table.columns):
        n_sightings += cells.where(table[season_column], vocabulary.is_positive).astype(int)
    is_times_seen = len(table) > 2 and numbers.max() > 1 and (numbers == n_sightings).all()
    return not (is_radio or is_times_seen)


def _warn_of_possible_frequencies(table: pd.DataFrame, context: ReadContext) -> None:
    """Warn of covariates that may be frequencies, in a table that does not name its animals."""
    if "animal" in table:
        return
    if names := [name for name in table if _may_count_animals(table, name)]:
        context.guess(
            source(table),
            subject=f"the column {listing(names)}",
            read_as="a covariate",
            doubt="But it may be the number of animals with each history",
            cure=f'frequency = "{names[0]}", or false',
        )


def _may_count_animals(table: pd.DataFrame, name: str) -> bool:
    """Return whether a column of whole numbers may be frequencies.

    Its name may say so. Or no history stands twice, and the numbers run from very small to larger.
    """
    numbers, unreadable = cells.convert(table[name], cells.parse_integer, float)
    if name == "ch" or unreadable.any() or not numbers.max() > 1:
        return False
    if _NAME_LIKE_A_COUNT.fullmatch(cells.name_key(name)):
        return True
    has_distinct_histories = "ch" in table and len(table) > 3 and table["ch"].is_unique
    return bool(has_distinct_histories and numbers.min() <= 2 and numbers.max() > 4)


def _ends_with_frequency(table: pd.DataFrame) -> bool:
    """Return whether the last column of a table with no header counts animals.

    Raises an error if it could as well be an occasion.
    """
    last = table.iloc[:, -1].astype(str).map(vocabulary.word_key)
    rest = table.iloc[:, :-1].astype(str).map(vocabulary.word_key)
    if not last.str.fullmatch(r"-?\d+").all():
        return False
    is_like_the_occasions = (last == "0").any() and last.isin(np.unique(rest)).all()
    if is_like_the_occasions:
        return False
    is_row_total = (last.astype(float) == rest.map(vocabulary.is_positive).sum(axis=1)).all()
    has_longer_cells = last.str.len().max() > rest.map(len).max(axis=None)
    if has_longer_cells and not is_row_total:
        return True
    raise InputError(
        f"The last column of {source(table)} may be an occasion or a frequency. Set frequency to "
        f'true or false. If it is neither, set ignore_columns = ["{table.columns[-1]}"] too.'
    )
