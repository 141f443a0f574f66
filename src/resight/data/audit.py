"""An account of every row that was read, and of how."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from resight.data.faults import locate


class Choice(NamedTuple):
    file: str
    subject: str
    read_as: str
    basis: str


@dataclass
class Audit:
    """`rows_read` = `rows_used` + the rows of `set_aside`. Headers and comments do not count as rows."""

    rows_read: int = 0
    disagreements: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["animal", "season", "column", "recorded", "taken"])
    )
    comments: pd.DataFrame = field(default_factory=pd.DataFrame)  # each distinct one, with its count and coding
    _aside: list[pd.DataFrame] = field(default_factory=list, repr=False)
    _choices: list[Choice] = field(default_factory=list, repr=False)

    def put_aside(self, file: str, rows: Any, reason: str) -> None:
        if len(rows):
            places = pd.DataFrame([locate(file, row) for row in rows], columns=["file", "row"])
            self._aside.append(places.assign(reason=reason))

    def record(self, choice: Choice) -> None:
        self._choices.append(choice)

    @property
    def choices(self) -> pd.DataFrame:
        """What each column and code was read as, and whether that was forced, set or guessed."""
        return pd.DataFrame(self._choices, columns=Choice._fields).drop_duplicates(ignore_index=True)

    @property
    def set_aside(self) -> pd.DataFrame:
        """The file, row and reason of each row that was not used."""
        return (
            pd.concat(self._aside, ignore_index=True)
            if self._aside
            else pd.DataFrame(columns=["file", "row", "reason"])
        )

    @property
    def rows_used(self) -> int:
        return self.rows_read - len(self.set_aside)

    def __repr__(self) -> str:
        lines = [f"{self.rows_read:,} rows read: {self.rows_used:,} used, {len(self.set_aside):,} set aside"]
        lines += [f"  {count:,}: {reason}" for reason, count in self.set_aside["reason"].value_counts().items()]
        if len(self.disagreements):
            lines.append(f"Disagreements within a season, settled by the rules: {len(self.disagreements):,}")
        if len(self.comments):
            unmatched = (self.comments["rule"] == "no rule").sum()
            lines.append(f"Distinct comments: {len(self.comments):,}, of which no rule matches {unmatched:,}")
        return "\n".join(lines)
