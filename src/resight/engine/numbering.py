"""Fast ways to number, rank and pair the items of integer arrays with millions of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_MAX_KEY = 2**62  # so that a key fits a signed 64-bit integer
_MAX_UNHASHED = 2**30  # whole numbers smaller than this serve as their own codes


class Distinct(NamedTuple):
    """The distinct rows of a table, numbered in the order in which they appear."""

    number: np.ndarray  # (rows,)
    first: np.ndarray  # (distinct rows,) the first row that has each number


def distinct(*columns: np.ndarray) -> Distinct:
    """Number the distinct rows of some columns, each of shape (rows,)."""
    # A row's key has one digit for each column, in the base of that column's number of levels.
    key = np.zeros(len(columns[0]), np.int64)
    key_range = 1
    for column in columns:
        codes, level_count = _codes(column)
        if key_range * level_count >= _MAX_KEY:  # renumber before the key overflows
            renumbered, _ = pd.factorize(key)
            key = renumbered.astype(np.int64)
            key_range = len(key)
        key *= level_count
        key += codes
        key_range *= level_count
    number, _ = pd.factorize(key)
    highest_so_far = np.maximum.accumulate(number)
    return Distinct(number, first=changes(highest_so_far))


def _codes(column: np.ndarray) -> tuple[np.ndarray, int]:
    """Return an integer code for each value of a column, and the length of the codes' range."""
    is_integer = isinstance(column, np.ndarray) and column.dtype.kind in "bi"
    if is_integer and len(column):
        lowest = int(column.min())
        highest = int(column.max())
        if lowest > -_MAX_UNHASHED and highest < _MAX_UNHASHED:
            return column, highest - lowest + 1
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    return codes, len(levels)


def changes(values: np.ndarray) -> np.ndarray:
    """Return the positions at which a stretch of equal values begins. None may be negative."""
    return np.flatnonzero(np.diff(values, prepend=-1))


def sorted_distinct(values: np.ndarray) -> np.ndarray:
    """Return what `np.unique` does, which is many times slower on large whole numbers."""
    ordered = np.sort(values)
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    return ordered[is_new]


def indices_in_use(indices: np.ndarray) -> np.ndarray:
    """Return the distinct values among some small indices, in order, leaving out any −1."""
    counts = np.bincount(indices + 1)
    return np.flatnonzero(counts[1:])


def ranks(values: np.ndarray) -> np.ndarray:
    """Return, for each value, how many of the values before it are equal to it."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    position = np.arange(len(values))
    starts_group = ordered != np.roll(ordered, 1)
    group_start = np.maximum.accumulate(np.where(starts_group, position, 0))
    rank = np.empty(len(values), np.int32)
    rank[order] = position - group_start
    return rank


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lay some ranges end to end. Return the range that each member is of, and the member."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    shift = stops - np.cumsum(lengths)
    members = np.arange(len(owner)) + shift[owner]
    return owner, members


def bounds_of(lengths: np.ndarray) -> np.ndarray:
    """Return where each of some consecutive stretches begins, and where the last one ends."""
    return np.append(0, np.cumsum(lengths))


def true_cells(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns that `np.nonzero` does for a table, several times faster."""
    width = mask.shape[1]
    flat = np.flatnonzero(mask)
    row = flat // width
    return row, flat - row * width


def pair_keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a 64-bit key for each pair of 32-bit indices.

    The keys sort as the pairs do, and are far quicker to sort or to hash.
    """
    return first.astype(np.int64) << 32 | second


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two indices from which `pair_keys` made each key."""
    first = (keys >> 32).astype(np.int32)
    second = keys.astype(np.int32)
    return first, second
