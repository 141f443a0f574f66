"""Faults in the tables, gathered so that a user hears of all of them at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from resight.errors import InputError, listing

_SHOWN = 8  # rows of each kind in a message
_KEPT = 1000  # rows of each kind in `faults`


class StudyError(InputError):
    """The data have faults. `faults` is a table of them: kind, file, row, detail and cure."""

    def __init__(self, message: str, faults: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.faults = faults


def source(table: pd.DataFrame) -> str:
    """Where a table came from. Readers note that in `attrs`, and index the table by row number."""
    return table.attrs.get("source", "table")


@dataclass(frozen=True, slots=True)
class Place:
    """The label of a row in a table that was joined from several files."""

    file: str
    row: int


def locate(file: str, label: Any) -> tuple[str, Any]:
    """The file and number of the row with this label, in a table from `file`."""
    return (label.file, label.row) if isinstance(label, Place) else (file, label)


def cite(table: pd.DataFrame, where: Any) -> str:
    """Some rows of a table in words, such as "rows 3, 7"."""
    labels = table.index[np.asarray(where, bool)].unique()
    names = [f"{label.row} of {label.file}" if isinstance(label, Place) else label for label in labels]
    return f"{'row' if len(names) == 1 else 'rows'} {listing(names, 5)}"


def unnumbered(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table whose rows no longer stand as they did in a file, so that faults do not cite their numbers."""
    table = table.set_axis(pd.Index([None] * len(table), dtype=object))
    table.attrs = {"source": name}
    return table


@dataclass
class Faults:
    rows: list[dict[str, Any]] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    thorough: bool = False  # list every row, and count a tag that grows back as a fault

    def add(self, kind: str, file: str, detail: str, cure: str, row: object = None) -> None:
        file, row = locate(file, row)
        self.rows.append({"kind": kind, "file": file, "row": row, "detail": detail, "cure": cure})
        self.counts[kind] = self.counts.get(kind, 0) + 1

    def flag(self, kind: str, table: pd.DataFrame, bad: Any, detail: Callable[[Any], str], cure: str) -> None:
        """Add a fault for each row of `table` where `bad` holds."""
        found = table[pd.array(bad, dtype="boolean").to_numpy(bool, na_value=False)]
        if len(found) == 0:
            return
        for number, row in found.head(_KEPT).astype(object).iterrows():
            self.add(kind, source(table), detail(row), cure, number)
        if len(found) > _KEPT:
            self.counts[kind] += len(found) - _KEPT

    def rows_of(self, table: pd.DataFrame) -> list[Any]:
        """The rows already faulted, so that one slip is not reported twice."""
        return [fault["row"] for fault in self.rows if fault["file"] == source(table)]

    def raise_any(self) -> None:
        if not self.rows:
            return
        table = pd.DataFrame(self.rows, dtype=object)
        count, shown = sum(self.counts.values()), _KEPT if self.thorough else _SHOWN
        lines = [f"The data have {count} fault{'s' * (count > 1)}."]
        for kind, group in table.groupby("kind", sort=False):
            lines.append(f"\n{kind} ({self.counts[kind]})")
            for fault in group.head(shown).itertuples():
                lines.append(f"  {fault.file}{'' if fault.row is None else f', row {fault.row}'}: {fault.detail}")
            if self.counts[kind] > shown:
                lines.append(f"  and {self.counts[kind] - shown} more")
            lines += [f"  Cure: {cure}" for cure in group["cure"].unique()[:shown]]
        raise StudyError("\n".join(lines), table)
