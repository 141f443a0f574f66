"""The `Codebook`: the distinct codes of some capture histories, and the meanings given so far.

A code is *open* until it has a meaning. The rules that give the meanings are in `codes`.
"""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from resight.io.columns.statuses import CodedSightings
from resight.io.histories.capture_histories import Histories, last_occasion, since_first
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, source


class Meaning(StrEnum):
    """A meaning that a code may have. The value is its wording in the audit."""

    UNSEEN = "not seen"
    UNSEARCHED = "not looked for"
    DEAD = "found dead"
    SEEN = "seen"
    UNKNOWN = "seen, state not recorded"
    STATE = "a state"


@dataclass(frozen=True)
class Codebook:
    """The distinct codes of capture histories, with the meanings that they have been given.

    Each method that returns cells returns booleans of shape (histories, occasions).
    """

    histories: Histories
    context: ReadContext
    codes: list[str]
    code_of_cell: np.ndarray  # each cell's position in `codes`, of shape (histories, occasions)
    meanings: dict[str, Meaning] = field(default_factory=dict)

    @classmethod
    def from_histories(cls, histories: Histories, context: ReadContext) -> "Codebook":
        """Return a codebook in which every code is open. `1.0` is the same code as `1`."""
        all_cells = pd.Series(histories.codes.ravel(), dtype=object)
        coded = cells.recode(all_cells, cells.without_decimals).array
        code_of_cell = coded.codes.reshape(histories.codes.shape)
        return cls(histories, context, coded.categories.tolist(), code_of_cell)

    @property
    def file(self) -> str:
        """The name of the file that the histories are from."""
        return source(self.histories.rows)

    @property
    def open_codes(self) -> list[str]:
        """The codes that have no meaning yet."""
        return [code for code in self.codes if code not in self.meanings]

    @property
    def open_written(self) -> list[str]:
        """The open codes that are not blanks."""
        return [code for code in self.open_codes if not vocabulary.is_blank(code)]

    @property
    def open_blanks(self) -> list[str]:
        """The open codes that are empty, or are only fillers such as `NA`."""
        return [code for code in self.open_codes if vocabulary.is_blank(code)]

    def has_meaning(self, meaning: Meaning) -> bool:
        """Return whether any code has this meaning so far."""
        return meaning in self.meanings.values()

    def cells_with(self, codes: list[str]) -> np.ndarray:
        """Return the cells that hold one of these codes."""
        return pd.Index(self.codes, dtype=object).isin(codes)[self.code_of_cell]

    def cells_meaning(self, *meanings: Meaning) -> np.ndarray:
        """Return the cells that are known so far to have one of these meanings."""
        codes = [code for code, meaning in self.meanings.items() if meaning in meanings]
        return self.cells_with(codes)

    def cells_after_entry(self) -> np.ndarray:
        """Return the cells from each history's first possible sighting on.

        Occasions on which every cell is an open blank are left out.
        """
        known_seen = self.cells_meaning(Meaning.SEEN, Meaning.UNKNOWN)
        may_be_seen = known_seen | self.cells_with(self.open_written)
        occasion_is_blank = self.cells_with(self.open_blanks).all(axis=0)
        return since_first(may_be_seen) & ~occasion_is_blank

    def translate(self, texts: dict[str, str]) -> np.ndarray:
        """Return the text that is given for each cell's code, or "" for a code that has none."""
        by_code = np.array([texts.get(code, "") for code in self.codes], object)
        return by_code[self.code_of_cell]

    def as_sightings(self, codes: list[str]) -> CodedSightings:
        """Return the cells with these codes as sightings to judge.

        The cells that are already known to be sightings join them, with an empty code.
        """
        is_record = self.cells_with(codes) | self.cells_meaning(Meaning.SEEN, Meaning.UNKNOWN)
        history, occasion = np.nonzero(is_record)
        code = self.translate({code: code for code in codes})[history, occasion]
        n_animals = abs(self.histories.frequency)[history]
        final_occasion = is_record.shape[1] - 1
        return CodedSightings(
            rows=self.histories.rows.iloc[history, :0],
            code=pd.Series(code, dtype="category"),
            followed=occasion < last_occasion(is_record)[history],
            at_risk=np.where(occasion < final_occasion, n_animals, 0),
        )

    def note(self, code: str, read_as: str, setting: str = "") -> None:
        """Record in the audit how a code was read."""
        self.context.note(self.file, _describe(code), read_as, setting)

    def settle(self, code: str, meaning: Meaning, setting: str = "") -> None:
        """Give a code the meaning that the file forces, or that `setting` gives it."""
        self.meanings[code] = meaning
        self.note(code, meaning, setting)

    def guess(
        self, code: str, meaning: Meaning, doubt: str, cure: str, where: np.ndarray | None = None
    ) -> None:
        """Give a code a meaning by a guess, with a warning as from `warn`."""
        self.meanings[code] = meaning
        self.warn(code, meaning, doubt, cure, where)

    def warn(
        self, code: str, meaning: Meaning, doubt: str, cure: str, where: np.ndarray | None = None
    ) -> None:
        """Warn of a guess at a code, citing the rows of all its cells or only of those `where`."""
        if where is None:
            where = self.cells_with([code])
        cited = cite_rows(self.histories.rows, where.any(axis=1))
        self.context.guess(self.file, f"{_describe(code)} ({cited})", meaning, doubt, cure)

    def flag(self, kind: FaultKind, code: str, cure: str) -> None:
        """Report a fault for each row that holds a code."""
        self.context.faults.flag(
            kind,
            self.histories.rows,
            self.cells_with([code]).any(axis=1),
            detail=lambda _: f"a cell is '{code}'",
            cure=cure,
        )


def _describe(code: str) -> str:
    return f"the code '{code}'" if code else "an empty cell"
