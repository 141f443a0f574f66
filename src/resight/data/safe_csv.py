"""CSV in which users' text stays text."""

import re

import pandas as pd

from resight.files import PathLike, replacing

# A spreadsheet runs a cell that opens with one of these. An apostrophe in front keeps it as text.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
ESCAPED_FORMULA = r"^'('*[=+\-@\t\r])"


def _escaped(cell: object) -> object:
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table whose text stays text in a spreadsheet."""
    safe = table.rename(columns=_escaped)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_escaped)
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, lineterminator="\n")
