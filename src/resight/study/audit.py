"""An account of every row that was read, and of how."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from resight.study.faults import locate


class Choice(NamedTuple):
    """How the reader took one thing in a file: a row of `Audit.choices`."""

    file: str
    subject: str
    read_as: str
    basis: str


@dataclass
class Audit:
    """What became of each row of a study's files, and how each column and code was read.

    Every study has one, as `study.audit`. No row goes missing: `rows_read` is `rows_used` plus the
    rows of `set_aside`.

    Attributes
    ----------
    rows_read : int
        The rows in the files. Headers and comments do not count as rows.
    rows_used : int
        Those that went into the study.
    set_aside : DataFrame
        The others, each with its reason.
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
    disagreements: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(
            columns=["animal", "season", "column", "recorded", "taken"]
        )
    )
    comments: pd.DataFrame = field(default_factory=pd.DataFrame)
    _aside: list[pd.DataFrame] = field(default_factory=list, repr=False)
    _choices: list[Choice] = field(default_factory=list, repr=False)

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
        if len(rows):
            places = (locate(file, row) for row in rows)
            table = pd.DataFrame(
                [(place.file, place.row) for place in places], columns=["file", "row"]
            )
            self._aside.append(table.assign(reason=reason))

    def record(self, choice: Choice) -> None:
        """Add a row to `choices`. The readers call this.

        Parameters
        ----------
        choice : Choice
            The file, the subject, what it was read as, and on what basis.
        """
        self._choices.append(choice)

    @property
    def choices(self) -> pd.DataFrame:
        """What each column and code was read as.

        Returns
        -------
        DataFrame
            The columns `file`, `subject`, `read_as` and `basis`. The basis says whether the file
            forced the choice, a setting made it, or it was guessed.
        """
        return pd.DataFrame(self._choices, columns=Choice._fields).drop_duplicates(
            ignore_index=True
        )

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
        """How many rows went into the study.

        Returns
        -------
        int
            `rows_read`, less the rows of `set_aside`.
        """
        return self.rows_read - len(self.set_aside)

    def __repr__(self) -> str:
        lines = [
            f"{self.rows_read:,} rows read: {self.rows_used:,} used, {len(self.set_aside):,} set "
            "aside"
        ]
        lines += [
            f"  {count:,}: {reason}"
            for reason, count in self.set_aside["reason"].value_counts().items()
        ]
        if len(self.disagreements):
            lines.append(
                f"Disagreements within a season, settled by the rules: {len(self.disagreements):,}"
            )
        if len(self.comments):
            unmatched = (self.comments["rule"] == "no rule").sum()
            lines.append(
                f"Distinct comments: {len(self.comments):,}, of which no rule matches {unmatched:,}"
            )
        return "\n".join(lines)
