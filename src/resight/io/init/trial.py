"""Trying a draft on the reader, and remedying those of its faults that a setting can."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from resight.errors import InputError, ResightWarning, plural
from resight.io import reading
from resight.io.init.draft import Basis, Draft
from resight.io.init.other_columns import TAGS_IGNORED
from resight.study.fault_kinds import FaultKind
from resight.study.faults import Place, StudyError
from resight.study.tables import Tables

# Faults are rare enough to be set aside as slips if they are no more than this many, or than this
# share of the rows.
_MAX_SLIPS = 3
_MAX_SLIP_SHARE = 0.1


class Trial(NamedTuple):
    """The result of reading with a draft: a study, or else the reader's `refusal`."""

    study: Tables | None
    warnings: list[str]
    refusal: InputError | None = None

    @property
    def faults(self) -> dict[str, pd.DataFrame]:
        """The refusal's faults, by kind. A `FaultKind` serves as a key."""
        if not isinstance(self.refusal, StudyError) or self.refusal.faults is None:
            return {}
        by_kind = self.refusal.faults.groupby("kind", sort=False)
        return {str(kind): faults for kind, faults in by_kind}

    @property
    def obstacles(self) -> list[str]:
        """The refusal in a few sentences, with one example for each kind of fault."""
        if self.refusal is None:
            return []
        if not self.faults:
            return [str(self.refusal)]
        return [f"{_example(faults)} {faults['cure'].iloc[0]}" for faults in self.faults.values()]


def attempt(draft: Draft) -> Trial:
    """Read the data with a draft's settings, as `resight validate` would."""
    settings = draft.settings()
    files = settings.pop("file")
    paths = files if isinstance(files, list) else [files]
    study = None
    refusal = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        try:
            study = reading.read(paths, settings, thorough=True)
        except InputError as error:
            refusal = error
    messages = [str(warning.message) for warning in caught if warning.category is ResightWarning]
    return Trial(study, list(dict.fromkeys(messages)), refusal)


def attempt_with_remedies(draft: Draft, n_rows: int) -> Trial:
    """Read the data, changing the draft to remedy its faults, and return the last trial.

    Each remedy is tried once, and leaves a note in the draft. `n_rows` counts the sightings.
    """
    untried = dict(_REMEDIES)
    while True:
        trial = attempt(draft)
        faults_by_kind = trial.faults
        remediable = [kind for kind in untried if kind in faults_by_kind]
        if not remediable:
            return trial
        kind = remediable[0]
        faults = faults_by_kind[kind]
        is_rare = len(faults) <= max(_MAX_SLIPS, _MAX_SLIP_SHARE * n_rows)
        remedy = untried.pop(kind)
        remedy(draft, _Problem(_example(faults), is_rare))


class _Problem(NamedTuple):
    """The faults of one kind, as a remedy needs to know them."""

    example: str
    is_rare: bool


def _example(faults: pd.DataFrame) -> str:
    """Return a sentence that counts the faults of one kind, and shows the first."""
    first = faults.iloc[0]
    count = f"{len(faults):,} {plural(len(faults), 'time')}"
    place = Place(first["file"], first["row"])
    return f"{first['kind']}, {count} ({place}: {first['detail']})."


def _ignore_case(draft: Draft, problem: _Problem) -> None:
    draft.add(Basis.DOUBT, "ignore_case", True, f"{problem.example} They are taken for one animal.")


def _set_rows_aside(setting: str, draft: Draft, problem: _Problem) -> None:
    """Draft a setting that sets aside the sightings which contradict the marking, if few do."""
    if not draft.has("animals"):
        return
    if problem.is_rare:
        why = f"{problem.example} Those rows are set aside, as misread."
        draft.add(Basis.DOUBT, setting, "set_aside", why)
    else:
        why = (
            f"{problem.example} So many are no slips. Correct the data or the settings, or else "
            "set them aside."
        )
        draft.add(Basis.NEED, setting, "set_aside", why)


def _withdraw_effort(draft: Draft, problem: _Problem) -> None:
    if draft.has("effort"):
        draft.withdraw("effort")
        why = f"{problem.example} So effort is not used, and the sightings give the field work."
        draft.remark(why, Basis.DOUBT)


def _withdraw_tags(draft: Draft, problem: _Problem) -> None:
    draft.withdraw("animals.columns.tags")
    draft.remark(f"{problem.example} So the tags are not used. {TAGS_IGNORED}", Basis.DOUBT)
    for role in ("tags", "left_tag", "right_tag"):
        if draft.has(f"columns.{role}"):
            draft.withdraw(f"columns.{role}")
            draft.withdraw(f"codes.{role}")
            # Without this, the reader would still use a column that has the role's own name.
            why = "To use them, correct the data and delete this line."
            draft.add(Basis.FACT, f"columns.{role}", [], why)


def _withdraw_sex(draft: Draft, problem: _Problem) -> None:
    draft.withdraw("columns.sex")
    draft.remark(f"{problem.example} So the sightings' sex is not used.")


# The remedy for each kind of fault, in the order to try them.
_REMEDIES: dict[FaultKind, Callable[[Draft, _Problem], None]] = {
    FaultKind.IDENTIFIERS_DIFFER_BY_CASE: _ignore_case,
    FaultKind.SIGHTING_ON_NO_FIELD_DAY: _withdraw_effort,
    FaultKind.SIGHTING_IN_UNSURVEYED_SEASON: _withdraw_effort,
    FaultKind.TOO_MANY_DAYS_SEEN: _withdraw_effort,
    FaultKind.SEASON_PARTLY_DESCRIBED: _withdraw_effort,
    FaultKind.ANIMAL_DESCRIBED_IN_TWO_WAYS: _withdraw_sex,
    FaultKind.UNKNOWN_ANIMAL: partial(_set_rows_aside, "unknown_animals"),
    FaultKind.SIGHTING_BEFORE_MARKING: partial(_set_rows_aside, "before_marking"),
    FaultKind.TAG_GROWS_BACK: _withdraw_tags,
}
