"""An account of every row that was read, and of each choice that the reader made."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import pandas as pd

from resight.study.faults import locate

NO_RULE = "no rule"  # the `rule` in `Audit.comments` of a comment that no rule matches


class Grounds(Enum):
    """The grounds for a choice. The value is its wording in `Audit.choices`."""

    FORCED = "forced"  # the file allows no other reading
    SET = "set by {setting}"
    GUESSED = "guessed; see {setting}"


class Choice(NamedTuple):
    """The reader's interpretation of one thing in a file, such as a column or a code."""

    file: str
    subject: str
    read_as: str
    grounds: Grounds
    setting: str  # the name of the setting that decides the matter, if there is one
    doubts_states: bool = False  # whether it took a code for a state, though it may be none


def _no_disagreements() -> pd.DataFrame:
    return pd.DataFrame(columns=["animal", "season", "column", "recorded", "taken"])


@dataclass
class Audit:
    """An account of each row of a study's files, and of how each column and code was read.

    Every study has one, as `study.audit`. No row goes missing: `rows_read` is `rows_used` plus the
    rows of `set_aside`.

    Attributes
    ----------
    rows_read : int
        The rows in the files. Headers and comments do not count as rows.
    rows_used : int
        The rows that went into the study.
    set_aside : DataFrame
        The rows that were not used, each with its reason.
    choices : DataFrame
        How each column and code was read.
    disagreements : DataFrame
        Where an animal's rows within one season disagree: the `animal`, `season` and `column`, each
        value that was `recorded` with its count, and the one that was `taken`.
    comments : DataFrame
        Each distinct field comment, with its count and its coding, as from `code_comments`. It is
        empty if no column was read as comments.

    Examples
    --------
    >>> study = rs.read_study(pd.DataFrame({"ch": ["1010", "0000", "1100"]}))
    >>> study.audit.set_aside["reason"].tolist()
    ['never seen']
    """

    rows_read: int = 0
    disagreements: pd.DataFrame = field(default_factory=_no_disagreements)
    comments: pd.DataFrame = field(default_factory=pd.DataFrame)
    # The readers append to this list. Code reads it, where a user reads the table `choices`.
    choice_log: list[Choice] = field(default_factory=list, repr=False)
    _aside: list[pd.DataFrame] = field(default_factory=list, repr=False)

    def put_aside(self, file: str, rows: Collection[Hashable], reason: str) -> None:
        """Add rows to `set_aside`. The readers call this; it takes nothing out of a study.

        Parameters
        ----------
        file : str
            The file or sheet that holds the rows.
        rows : collection
            Their numbers in it.
        reason : str
            Why they are not used, such as "empty".
        """
        if len(rows) == 0:
            return
        places = [locate(file, row) for row in rows]
        records = [(place.file, place.row, reason) for place in places]
        self._aside.append(pd.DataFrame(records, columns=["file", "row", "reason"]))

    @property
    def choices(self) -> pd.DataFrame:
        """A table of what each column and code was read as.

        Returns
        -------
        DataFrame
            The columns `file`, `subject`, `read_as` and `basis`. The basis says whether the file
            forced the choice, a setting made it, or it was guessed.
        """
        records = []
        for choice in self.choice_log:
            basis = choice.grounds.value.format(setting=choice.setting)
            records.append((choice.file, choice.subject, choice.read_as, basis))
        table = pd.DataFrame(records, columns=["file", "subject", "read_as", "basis"])
        return table.drop_duplicates(ignore_index=True)

    @property
    def set_aside(self) -> pd.DataFrame:
        """The rows that were not used.

        Returns
        -------
        DataFrame
            The `file`, `row` and `reason` of each.
        """
        if not self._aside:
            return pd.DataFrame(columns=["file", "row", "reason"])
        return pd.concat(self._aside, ignore_index=True)

    @property
    def rows_used(self) -> int:
        """The number of rows that went into the study.

        Returns
        -------
        int
            `rows_read`, less the rows of `set_aside`.
        """
        return self.rows_read - len(self.set_aside)

    def __repr__(self) -> str:
        set_aside = self.set_aside
        outcome = f"{self.rows_used:,} used, {len(set_aside):,} set aside"
        lines = [f"{self.rows_read:,} rows read: {outcome}"]
        for reason, count in set_aside["reason"].value_counts().items():
            lines.append(f"  {count:,}: {reason}")
        if len(self.disagreements):
            lines.append(
                f"Disagreements within a season, settled by the rules: {len(self.disagreements):,}"
            )
        if len(self.comments):
            unmatched = (self.comments["rule"] == NO_RULE).sum()
            lines.append(
                f"Distinct comments: {len(self.comments):,}, of which no rule matches {unmatched:,}"
            )
        return "\n".join(lines)
