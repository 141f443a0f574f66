"""Faults in a study's tables, gathered so that the user hears of all of them at once.

A *fault* is an error in the data. It has a kind, a file, usually a row, a *detail* that says what
is wrong there, and a *cure* that says what to do.

So that a fault can name its place, a table carries the name of its file in `attrs["source"]`, and
is indexed by its row numbers in that file.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, plural
from resight.study.fault_kinds import FaultKind

type Mask = pd.Series | np.ndarray  # true or false for each row of a table

_MAX_SHOWN = 8  # faults of each kind in a message
_MAX_KEPT = 1000  # faults from each check in `StudyError.faults`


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


@dataclass(frozen=True, slots=True)
class Place:
    """A row of a file. Places are the index of a table that was joined from several files."""

    file: str
    row: Hashable  # the row's number, or None for the whole file

    def __str__(self) -> str:
        return self.file if self.row is None else f"{self.file}, row {self.row}"


def source(table: pd.DataFrame) -> str:
    """Return the name of the file or sheet that a table came from."""
    return table.attrs.get("source", "table")


def locate(file: str, label: Hashable) -> Place:
    """Return the place of the row that has this index label in a table from `file`."""
    return label if isinstance(label, Place) else Place(file, label)


def cite_rows(table: pd.DataFrame, where: Mask) -> str:
    """Return the chosen rows of a table in words, such as "rows 3, 7"."""
    names = []
    for label in table.index[np.asarray(where, bool)].unique():
        if isinstance(label, Place):
            names.append(f"{label.row} of {label.file}")
        else:
            names.append(str(label))
    return f"{plural(len(names), 'row')} {listing(names, 5)}"


def unnumbered(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the table under this name, with an index of None, so that faults cite no row numbers.

    Use it for a table whose rows no longer stand as they did in a file.
    """
    table = table.set_axis(pd.Index([None] * len(table), dtype=object))
    table.attrs = {"source": name}
    return table


class Fault(NamedTuple):
    """A row of `StudyError.faults`."""

    kind: str
    file: str
    row: Hashable  # None if no one row is at fault
    detail: str
    cure: str


@dataclass
class Faults:
    """The faults found so far.

    Checks add to them and carry on, until `raise_any` reports them together. A fault's kind is a
    `FaultKind`. A model's own check, to which no code responds, may give a plain title instead.
    """

    rows: list[Fault] = field(default_factory=list)
    # The number of faults of each kind, including those that were too many to keep.
    counts: dict[str, int] = field(default_factory=dict)
    # Whether to list every row, and to count a tag that grows back as a fault.
    thorough: bool = False

    def add(
        self, kind: FaultKind | str, file: str, detail: str, cure: str, row: Hashable = None
    ) -> None:
        """Add one fault, of the row with this index label or else of the whole file."""
        place = locate(file, row)
        self.rows.append(Fault(str(kind), place.file, place.row, detail, cure))
        self.counts[kind] = self.counts.get(kind, 0) + 1

    def flag(
        self,
        kind: FaultKind | str,
        table: pd.DataFrame,
        bad: Mask,
        detail: Callable[[pd.Series], str],
        cure: str,
    ) -> None:
        """Add a fault for each row of `table` where `bad` is true. A missing value is false.

        `detail` takes one faulty row, and says what is wrong with it.
        """
        is_bad = pd.array(bad, dtype="boolean").to_numpy(bool, na_value=False)
        bad_rows = table[is_bad]
        if len(bad_rows) == 0:
            return
        for label, row in bad_rows.head(_MAX_KEPT).astype(object).iterrows():
            self.add(kind, source(table), detail(row), cure, row=label)
        if len(bad_rows) > _MAX_KEPT:
            self.counts[kind] += len(bad_rows) - _MAX_KEPT

    def has(self, kind: FaultKind) -> bool:
        """Return whether any fault of this kind has been found."""
        return kind in self.counts

    def is_faulted(self, table: pd.DataFrame) -> np.ndarray:
        """Return which rows of a table have a fault already, so that a slip is reported once."""
        labels = [fault.row for fault in self.rows if fault.file == source(table)]
        return table.index.isin(labels)

    def raise_any(self) -> None:
        """Raise a `StudyError` with all the faults, if there are any."""
        if not self.rows:
            return
        table = pd.DataFrame(self.rows, dtype=object)
        total = sum(self.counts.values())
        lines = [f"The data have {total} {plural(total, 'fault')}."]
        for kind, faults in table.groupby("kind", sort=False):
            lines += self._describe_kind(kind, faults)
        raise StudyError("\n".join(lines), table)

    def _describe_kind(self, kind: str, faults: pd.DataFrame) -> list[str]:
        """Return the lines of the message for the faults of one kind."""
        max_shown = _MAX_KEPT if self.thorough else _MAX_SHOWN
        count = self.counts[kind]
        lines = [f"\n{kind} ({count})"]
        for fault in faults.head(max_shown).itertuples():
            lines.append(f"  {Place(fault.file, fault.row)}: {fault.detail}")
        if count > max_shown:
            lines.append(f"  and {count - max_shown} more")
        for cure in faults["cure"].unique()[:max_shown]:
            lines.append(f"  Cure: {cure}")
        return lines
