"""Numbering what is equal, in arrays of millions."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Distinct(NamedTuple):
    """The distinct rows of a table, numbered in the order in which they appear."""

    number: np.ndarray  # (rows,)
    first: np.ndarray  # (distinct rows,) the first row that has each number


def distinct(*columns: np.ndarray) -> Distinct:
    """Number the distinct rows of these columns, each of shape (rows,)."""
    # Each row's key has one digit for each column, in the base of that column's number of levels.
    key, bound = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        codes, levels = _digits(column)
        if bound * levels >= 2**62:  # renumber before the key overflows
            key, bound = pd.factorize(key)[0].astype(np.int64), len(key)
        key *= levels
        key += codes
        bound *= levels
    number = pd.factorize(key)[0]
    highest_so_far = np.maximum.accumulate(number)
    return Distinct(number, np.flatnonzero(np.diff(highest_so_far, prepend=-1)))


def _digits(column: np.ndarray) -> tuple[np.ndarray, int]:
    """A code for each value, and the length of their range.

    Whole numbers in a short range need no hashing.
    """
    if isinstance(column, np.ndarray) and column.dtype.kind in "bi" and len(column):
        least, most = int(column.min()), int(column.max())
        if -(2**30) < least <= most < 2**30:
            return column, most - least + 1
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    return codes, len(levels)


def sorted_distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, which is many times slower on large whole numbers."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])]


def ranks(values: np.ndarray) -> np.ndarray:
    """For each value, how many before it are equal to it."""
    order = np.argsort(values, kind="stable")
    ordered, place = values[order], np.arange(len(values))
    group_start = np.maximum.accumulate(np.where(ordered != np.roll(ordered, 1), place, 0))
    found = np.empty(len(values), np.int32)
    found[order] = place - group_start
    return found


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These ranges end to end: which range each member is of, and the member."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(lengths))[owner]


def true_cells(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.nonzero` of a table, which is several times slower."""
    flat = np.flatnonzero(mask)
    row = flat // mask.shape[1]
    return row, flat - row * mask.shape[1]
