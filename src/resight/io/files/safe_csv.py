"""CSV in which users' text stays text."""

import re

import pandas as pd

from resight.files import PathLike, replacing

# A spreadsheet runs a cell that opens with one of these. An apostrophe in front keeps it as text.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
ESCAPED_FORMULA = r"^'('*[=+\-@\t\r])"


def _escaped(cell: object) -> object:
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def as_csv(table: pd.DataFrame) -> str:
    """A table whose text stays text in a spreadsheet."""
    safe = table.rename(columns=_escaped)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        column = safe[name].astype(object)
        # which is seldom, and slow to mend
        if any(_escaped(cell) != cell for cell in column.dropna().unique()):
            safe[name] = column.map(_escaped)
    return safe.to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write that, whole or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(as_csv(table).encode())
