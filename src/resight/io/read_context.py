"""The state of one reading, and the reader's one rule: it never guesses in silence.

Each choice that the reader makes is forced by the file, set by the user, or a guess. A guess warns,
and the warning names the setting that decides the matter. What is too doubtful to guess is a fault.
All choices are kept in `study.audit.choices`, which `resight validate` prints.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from resight.errors import warn
from resight.io.options import Options
from resight.settings import Settings
from resight.study.audit import Audit, Choice, Grounds
from resight.study.faults import Faults, Mask, source


@dataclass
class ReadContext:
    """The user's options for one reading, and a record of its choices and faults so far."""

    options: Options
    home: Path = Path()  # the folder from which the paths in `options` start
    faults: Faults = field(default_factory=Faults)
    audit: Audit = field(default_factory=Audit)
    # The entries of `ignore_columns` that have matched a column.
    matched_ignore_patterns: set[str] = field(default_factory=set)

    def is_set(self, setting: str) -> bool:
        """Return whether the user gave this setting, even if at its default value."""
        return setting in self.options.model_fields_set

    def assume(self, **settings: object) -> None:
        """Go on as if the user had given these settings, though `is_set` still says otherwise."""
        given_by_user = set(self.options.model_fields_set)
        values = dict(self.options) | settings
        self.options = Options.model_construct(given_by_user, **values)

    def note(self, file: str, subject: str, read_as: str, setting: str = "") -> None:
        """Record a choice that the file forces, or that `setting` made if the user gave it."""
        grounds = Grounds.SET if self.is_set(setting) else Grounds.FORCED
        self.audit.choice_log.append(Choice(file, subject, read_as, grounds, setting))

    def guess(
        self,
        file: str,
        subject: str,
        read_as: str,
        doubt: str,
        cure: str,
        doubts_states: bool = False,
    ) -> None:
        """Record a guess, and warn of it.

        `doubt` is a sentence, without its full stop, that says why the guess may be wrong. `cure`
        follows the words "To decide, set", so it must open with a setting's name. `doubts_states`
        says that the guess takes a code for a state, though it may be none.
        """
        setting = re.split(r"\W", cure)[0]
        assert setting in Options.model_fields, f"A guess must name a setting: {setting} is none."
        choice = Choice(file, subject, read_as, Grounds.GUESSED, setting, doubts_states)
        self.audit.choice_log.append(choice)
        warn(f"{file}: read {subject} as {read_as}. {doubt}. To decide, set {cure}.")

    def set_aside(self, rows: pd.DataFrame, where: Mask, reason: str) -> pd.DataFrame:
        """Record that the rows in `where` are not used, for this reason, and return the others."""
        unused = np.asarray(where, bool)
        self.audit.put_aside(source(rows), rows.index[unused], reason)
        return rows[~unused] if unused.any() else rows

    def warn_of_unused_settings(self, file: str, layout: str, *groups: type[Settings]) -> None:
        """Warn of each setting of these groups that the user gave, though the layout ignores it.

        Such a setting may show that the layout was mistaken.
        """
        for name in sorted(self.options.model_fields_set):
            if any(name in group.model_fields for group in groups):
                warn(
                    f"{file} was read as {layout}, for which the setting {name} does nothing. "
                    "Remove it."
                )
