"""One cell's text, as people type it, to a value.

Each function raises ValueError if it cannot tell.
"""

import math
import re
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SPAN = re.compile(r"(\d{4})\s*[/\-–_]\s*(\d{2}|\d{4})")
_EXACT_BELOW = 2**53  # a larger float has lost digits, and is spelt so that this shows


type Test = Callable[[str], object]  # of a cell's text


def text(cell: object) -> str:
    """A cell as trimmed text. A whole number has no decimals, however a spreadsheet stored it."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        if abs(float(cell)) < _EXACT_BELOW:
            return str(int(cell))
        return np.format_float_scientific(cell, trim="0").upper()
    return str(cell)


def header(name: object) -> str:
    """The form in which column names are compared: `Days Seen` is `days_seen`."""
    return re.sub(r"[\s\-.]+", "_", text(name).lower())


def without_decimals(cell: str) -> str:
    """`3.0` and `3,00` are `3`."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", cell)


def code(cell: str) -> str:
    """The form in which codes are compared: `B` is `b`, and `3.0` and `03` are `3`."""
    return re.sub(r"^0*(\d+)$", r"\1", without_decimals(cell.lower()))


def where(column: pd.Series, holds: Test) -> np.ndarray:
    """Which cells pass a test, which is run once for each distinct one."""
    index, cells = pd.factorize(column, use_na_sentinel=False)
    return np.array([bool(holds(text(cell))) for cell in cells.tolist()], bool)[index]


def recoded(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """A column of text with each distinct cell changed."""
    index, cells = pd.factorize(column, use_na_sentinel=False)
    codes, levels = pd.factorize(np.array([change(text(cell)) for cell in cells.tolist()], object))
    return pd.Series(
        pd.Categorical.from_codes(codes[index], pd.Index(levels, dtype=object)), column.index
    )


def with_categories(column: pd.Series, values: Iterable[object]) -> pd.Categorical:
    """A categorical column with each of its categories replaced by a value's text, and missing
    cells made empty.
    """
    # A missing cell has the code -1, and so picks the empty text at the end.
    texts = [*(text(value) for value in values), ""]
    codes, distinct = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(codes[column.array.codes], pd.Index(distinct, dtype=object))


def number(cell: str) -> float:
    """A finite number in digits. Python's own `float` would also take `nan`, `inf` and `1_000`."""
    cell = cell.replace("−", "-")
    if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell)):
        raise ValueError(cell)
    return float(cell)


def integer(cell: str) -> int:
    """A whole number, which may be written `3.0` or `3e2`."""
    value = number(cell)
    if not value.is_integer() or abs(value) > 1e12:
        raise ValueError(cell)
    return int(value)


def is_span(cell: object) -> bool:
    """Whether a cell names a season by two years, as 1997/98 does."""
    return bool(_SPAN.fullmatch(text(cell)))


def season(cell: str) -> int:
    """1998, or 1997/98, which is named by its January."""
    if span := _SPAN.fullmatch(cell):
        first, second = span.groups()
        if not str(int(first) + 1).endswith(second):
            raise ValueError(cell)
        return int(first) + 1
    return integer(cell)


class Converted(NamedTuple):
    """A column after parsing."""

    parsed: pd.Series  # empty where a cell was missing or unread
    unread: np.ndarray  # where a cell held something that could not be parsed


def convert(
    column: pd.Series, parse: Callable[[str], object], missing: Container[str], dtype: str | type
) -> Converted:
    """Parse each distinct cell once, except for those that are spelt as one of the `missing`."""
    index, cells = pd.factorize(column, use_na_sentinel=False)
    values: list[object] = [None] * len(cells)
    unread = np.zeros(len(cells), bool)
    for k, cell in enumerate(map(text, cells.tolist())):
        if cell not in missing:
            try:
                values[k] = parse(cell)
            except (ValueError, KeyError):
                unread[k] = True
    parsed = pd.Series(pd.array(values, dtype=dtype).take(index), column.index, dtype)
    return Converted(parsed, unread[index])


def _number_unless_code(cell: str) -> float:
    if re.match(r"0\d", cell):
        raise ValueError(cell)
    return number(cell)


def infer(column: pd.Series, missing: Container[str], keep_categorical: bool) -> pd.Series:
    """A covariate: numbers if every cell is one, else text. A code such as 007 is text."""
    if pd.api.types.is_numeric_dtype(column) and not np.isinf(column.astype(float)).any():
        return column.astype(float)
    numbers, unread = convert(column, _number_unless_code, missing, float)
    if unread.any():
        return convert(column, str, missing, "str").parsed
    if keep_categorical and column.dtype == "category":
        return convert(column, str, missing, "str").parsed.astype("category")
    return numbers
