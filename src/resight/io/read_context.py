"""The reader's one rule: it never guesses in silence.

Each choice that it makes is forced by the file, set by the user, or a guess. A guess warns, and the
warning names the setting that decides the matter. What is too doubtful to guess is a fault. All
choices are kept in `study.audit.choices`, which `resight validate` prints.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from resight.errors import warn
from resight.io.options import Options
from resight.settings import Settings
from resight.study.audit import Audit, Choice
from resight.study.faults import Faults, Mask, source


@dataclass
class Reading:
    """One reading of a source: what the user said, what was decided, and what is wrong."""

    options: Options
    faults: Faults = field(default_factory=Faults)
    audit: Audit = field(default_factory=Audit)
    ignored: set[str] = field(default_factory=set)  # those of `ignore_columns` that were found

    def is_set(self, setting: str) -> bool:
        """Whether the user gave this setting, even if at its default value."""
        return setting in self.options.model_fields_set

    def assume(self, **settings: object) -> None:
        """Go on as if the user had given these settings, though `is_set` still says otherwise."""
        self.options = Options.model_construct(
            set(self.options.model_fields_set), **dict(self.options) | settings
        )

    def note(self, file: str, subject: str, read_as: str, setting: str = "") -> None:
        """Record a choice that the file forces, or that `setting` made if the user gave it."""
        basis = f"set by {setting}" if self.is_set(setting) else "forced"
        self.audit.record(Choice(file, subject, read_as, basis))

    def guess(self, file: str, subject: str, read_as: str, doubt: str, setting: str) -> None:
        """Record a guess, and warn of it.

        `setting` opens with a setting's name, and says how to use it.
        """
        name = re.split(r"\W", setting)[0]
        assert name in Options.model_fields, f"A guess must name a setting, and {name} is none."
        self.audit.record(Choice(file, subject, read_as, f"guessed; see {name}"))
        message = f"{file}: read {subject} as {read_as}. {doubt}. To decide, set {setting}."
        warn(message)

    def keep(self, rows: pd.DataFrame, keep: Mask, reason: str) -> pd.DataFrame:
        """The rows where `keep` holds. The others are set aside, for this reason."""
        keep = np.asarray(keep, bool)
        self.audit.put_aside(source(rows), rows.index[~keep], reason)
        return rows if keep.all() else rows[keep]

    def warn_of_unused(self, file: str, kind: str, *groups: type[Settings]) -> None:
        """A setting for another kind of source does nothing here, which may show that the kind was
        mistaken.
        """
        for name in sorted(self.options.model_fields_set):
            if any(name in group.model_fields for group in groups):
                message = (
                    f"{file} was read as {kind}, for which the setting {name} does nothing. "
                    "Remove it."
                )
                warn(message)
