"""Writing CSV in which a user's text cannot be run as a formula by a spreadsheet."""

import re

import pandas as pd

from resight.files import PathLike, replacing

# A spreadsheet runs a cell that opens with one of these. An apostrophe in front keeps it as text.
_FORMULA_START = re.compile(r"^(?='*[=+\-@\t\r])")
ESCAPED_FORMULA = r"^'('*[=+\-@\t\r])"


def _escape(cell: object) -> object:
    """Return a cell with an apostrophe in front, if it is text that looks like a formula."""
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV in which text stays text in a spreadsheet."""
    safe = table.rename(columns=_escape)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        column = safe[name].astype(object)
        # Escaping every cell is slow and seldom needed, so the distinct cells are tested first.
        if any(_escape(cell) != cell for cell in column.dropna().unique()):
            safe[name] = column.map(_escape)
    return safe.to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table as safe CSV in UTF-8, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_bytes(as_csv(table).encode())
