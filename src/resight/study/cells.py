"""The text of a cell, as people type it, turned into a value.

Each `parse_` function raises ValueError if it cannot read its cell. The functions on whole columns
handle each distinct cell only once, because a long column has few distinct cells.
"""

import math
import re
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

type CellTest = Callable[[str], object]  # takes a cell's text, and returns something true or false

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TWO_YEARS = re.compile(r"(\d{4})\s*[/\-–_]\s*(\d{2}|\d{4})")
# A float of this size has lost digits. It is written with an exponent, so that the loss shows.
_MIN_INEXACT_FLOAT = 2**53
_MAX_INTEGER = 1e12


def text(cell: object) -> str:
    """Return a cell as trimmed text. A whole number has no decimals, however it was stored."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        if abs(float(cell)) < _MIN_INEXACT_FLOAT:
            return str(int(cell))
        return np.format_float_scientific(cell, trim="0").upper()
    return str(cell)


def name_key(name: object) -> str:
    """Return the form in which names of columns are compared: `Days Seen` is `days_seen`."""
    return re.sub(r"[\s\-.]+", "_", text(name).lower())


def names_by_key(names: Iterable[str]) -> dict[str, str]:
    """Return a table's column names as they are spelt, each under its `name_key`."""
    return {name_key(name): name for name in names}


def without_decimals(cell: str) -> str:
    """Return a whole number without its zero decimals: `3.0` and `3,00` are `3`."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", cell)


def code_key(cell: str) -> str:
    """Return the form in which codes are compared: `B` is `b`, and `3.0` and `03` are `3`."""
    return re.sub(r"^0*(\d+)$", r"\1", without_decimals(cell.lower()))


def is_plain_number(cell: str) -> bool:
    """Return whether a cell is digits, with perhaps a minus sign and a decimal point or comma."""
    return bool(re.fullmatch(r"-?\d+([.,]\d+)?", cell))


def is_span(cell: object) -> bool:
    """Return whether a cell names a season by two years, as 1997/98 does."""
    return bool(_TWO_YEARS.fullmatch(text(cell)))


def parse_number(cell: str) -> float:
    """Return a finite number written in digits.

    Python's own `float` would also take `nan`, `inf` and `1_000`.
    """
    cell = cell.replace("−", "-")
    if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell)):
        raise ValueError(cell)
    return float(cell)


def parse_integer(cell: str) -> int:
    """Return a whole number, which may be written `3.0` or `3e2`."""
    value = parse_number(cell)
    if not value.is_integer() or abs(value) > _MAX_INTEGER:
        raise ValueError(cell)
    return int(value)


def parse_season(cell: str) -> int:
    """Return the season in a cell. A span such as 1997/98 is named by its January, so is 1998."""
    span = _TWO_YEARS.fullmatch(cell)
    if not span:
        return parse_integer(cell)
    second_year = int(span[1]) + 1
    if not str(second_year).endswith(span[2]):
        raise ValueError(cell)
    return second_year


def _distinct_texts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return each cell's position among the column's distinct cells, and the text of those."""
    positions, distinct = pd.factorize(column, use_na_sentinel=False)
    return positions, [text(cell) for cell in distinct.tolist()]


def where(column: pd.Series, test: CellTest) -> np.ndarray:
    """Return which cells of a column pass a test, as an array of booleans."""
    positions, distinct = _distinct_texts(column)
    passes = np.array([bool(test(cell)) for cell in distinct], bool)
    return passes[positions]


def take_as_categorical(texts: list[str], positions: np.ndarray) -> pd.Categorical:
    """Return `texts[positions]` as a categorical. The texts need not be distinct."""
    codes, categories = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(codes[positions], pd.Index(categories, dtype=object))


def recode(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """Return a categorical column that holds the changed text of each cell."""
    positions, distinct = _distinct_texts(column)
    changed = [change(cell) for cell in distinct]
    return pd.Series(take_as_categorical(changed, positions), column.index)


def replace_categories(column: pd.Series, values: Iterable[object]) -> pd.Categorical:
    """Return a categorical column with each category replaced by the text of one of the values.

    Missing cells become empty text.
    """
    texts = [text(value) for value in values]
    # A missing cell has the code -1, and so picks the empty text at the end.
    return take_as_categorical([*texts, ""], column.array.codes)


class Converted(NamedTuple):
    """A column after parsing."""

    parsed: pd.Series  # missing where a cell was missing or unreadable
    unreadable: np.ndarray  # true where a cell held something that could not be parsed


def convert(
    column: pd.Series,
    parse: Callable[[str], object],
    dtype: str | type,
    missing: Container[str] = (),
) -> Converted:
    """Parse the cells of a column, except those that are spelt as one of the `missing`."""
    positions, distinct = _distinct_texts(column)
    values: list[object] = [None] * len(distinct)
    unreadable = np.zeros(len(distinct), bool)
    for position, cell in enumerate(distinct):
        if cell in missing:
            continue
        try:
            values[position] = parse(cell)
        except (ValueError, KeyError):
            unreadable[position] = True
    parsed = pd.array(values, dtype=dtype).take(positions)
    return Converted(pd.Series(parsed, column.index, dtype), unreadable[positions])


def _parse_number_unless_code(cell: str) -> float:
    """Return the number in a cell, unless a leading zero shows that it is a code, as in 007."""
    if re.match(r"0\d", cell):
        raise ValueError(cell)
    return parse_number(cell)


def infer_covariate(
    column: pd.Series, missing: Container[str], keep_categorical: bool
) -> pd.Series:
    """Return a covariate as numbers if every cell is a number, and otherwise as text.

    With `keep_categorical`, a categorical column of numbers stays categorical.
    """
    if pd.api.types.is_numeric_dtype(column) and not np.isinf(column.astype(float)).any():
        return column.astype(float)
    numbers, unreadable = convert(column, _parse_number_unless_code, float, missing)
    if unreadable.any():
        return convert(column, str, "str", missing).parsed
    if keep_categorical and column.dtype == "category":
        return convert(column, str, "str", missing).parsed.astype("category")
    return numbers
