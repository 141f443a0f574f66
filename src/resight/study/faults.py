"""Faults in the tables, gathered so that a user hears of all of them at once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, plural

type Mask = pd.Series | np.ndarray  # true or false for each row of a table

_SHOWN = 8  # rows of each kind in a message
_KEPT = 1000  # rows of each kind in `faults`


class StudyError(InputError):
    """The data have faults. The message lists them by kind, each with its file, its row and a cure.

    Parameters
    ----------
    message : str
        The faults in words.
    faults : DataFrame, optional
        The same faults as a table.

    Attributes
    ----------
    faults : DataFrame or None
        One row for a fault, with the columns `kind`, `file`, `row`, `detail` and `cure`. It holds
        up to 1,000 rows from each check, where the message shows only the first few. `row` is None
        if no one row is at fault.
    """

    def __init__(self, message: str, faults: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.faults = faults


def source(table: pd.DataFrame) -> str:
    """Where a table came from. Readers note that in `attrs`, and index the table by row number."""
    return table.attrs.get("source", "table")


@dataclass(frozen=True, slots=True)
class Place:
    """A row of a file. It is the row's label in a table that was joined from several files."""

    file: str
    row: Hashable  # its number, or None for the whole file


def locate(file: str, label: Hashable) -> Place:
    """The file and number of the row with this label, in a table from `file`."""
    return label if isinstance(label, Place) else Place(file, label)


def cite(table: pd.DataFrame, where: Mask) -> str:
    """Some rows of a table in words, such as "rows 3, 7"."""
    labels = table.index[np.asarray(where, bool)].unique()
    names = [
        f"{label.row} of {label.file}" if isinstance(label, Place) else label for label in labels
    ]
    return f"{plural(len(names), 'row')} {listing(names, 5)}"


def unnumbered(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table whose rows no longer stand as they did in a file, so that faults do not cite their
    numbers.
    """
    table = table.set_axis(pd.Index([None] * len(table), dtype=object))
    table.attrs = {"source": name}
    return table


class Fault(NamedTuple):
    """One row of `StudyError.faults`."""

    kind: str
    file: str
    row: Hashable  # None if no one row is at fault
    detail: str
    cure: str


@dataclass
class Faults:
    """The faults found so far.

    Checks add to them and carry on, until `raise_any` reports them together.
    """

    rows: list[Fault] = field(default_factory=list)
    # by kind, with those that are too many to keep
    counts: dict[str, int] = field(default_factory=dict)
    thorough: bool = False  # list every row, and count a tag that grows back as a fault

    def add(self, kind: str, file: str, detail: str, cure: str, row: Hashable = None) -> None:
        """Add one fault: of the row with this label, or else of the whole file."""
        place = locate(file, row)
        self.rows.append(Fault(kind, place.file, place.row, detail, cure))
        self.counts[kind] = self.counts.get(kind, 0) + 1

    def flag(
        self,
        kind: str,
        table: pd.DataFrame,
        bad: Mask,
        detail: Callable[[pd.Series], str],
        cure: str,
    ) -> None:
        """Add a fault for each row of `table` where `bad` holds.

        `detail` says what is wrong with one row.
        """
        found = table[pd.array(bad, dtype="boolean").to_numpy(bool, na_value=False)]
        if len(found) == 0:
            return
        for number, row in found.head(_KEPT).astype(object).iterrows():
            self.add(kind, source(table), detail(row), cure, number)
        if len(found) > _KEPT:
            self.counts[kind] += len(found) - _KEPT

    def rows_of(self, table: pd.DataFrame) -> list[Hashable]:
        """The rows already faulted, so that one slip is not reported twice."""
        return [fault.row for fault in self.rows if fault.file == source(table)]

    def raise_any(self) -> None:
        """Raise a `StudyError` with all the faults, if there are any."""
        if not self.rows:
            return
        table = pd.DataFrame(self.rows, dtype=object)
        count = sum(self.counts.values())
        lines = [f"The data have {count} {plural(count, 'fault')}."]
        for kind, group in table.groupby("kind", sort=False):
            lines += self._paragraph(kind, group)
        raise StudyError("\n".join(lines), table)

    def _paragraph(self, kind: str, faults: pd.DataFrame) -> list[str]:
        """The lines of the message for one kind of fault."""
        shown = _KEPT if self.thorough else _SHOWN
        lines = [f"\n{kind} ({self.counts[kind]})"]
        for fault in faults.head(shown).itertuples():
            place = fault.file if fault.row is None else f"{fault.file}, row {fault.row}"
            lines.append(f"  {place}: {fault.detail}")
        if self.counts[kind] > shown:
            lines.append(f"  and {self.counts[kind] - shown} more")
        return lines + [f"  Cure: {cure}" for cure in faults["cure"].unique()[:shown]]
