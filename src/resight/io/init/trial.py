"""Trying a draft on the reader, and answering those of its refusals that a setting can."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from resight.errors import InputError, ResightWarning, plural
from resight.io import reading
from resight.io.init.draft import Basis, Draft
from resight.io.init.other_columns import TAGS_IGNORED
from resight.study.faults import StudyError
from resight.study.tables import Tables

_FEW = 0.1  # the share of the animals or rows that a guess may set aside


class Trial(NamedTuple):
    """What the reader makes of a draft: a study, or else its `refusal`."""

    study: Tables | None
    warnings: list[str]
    refusal: InputError | None = None

    @property
    def faults(self) -> dict[str, pd.DataFrame]:
        """The refusal's rows, by kind."""
        if not isinstance(self.refusal, StudyError) or self.refusal.faults is None:
            return {}
        return {str(kind): rows for kind, rows in self.refusal.faults.groupby("kind", sort=False)}

    @property
    def obstacles(self) -> list[str]:
        """The refusal in a few sentences."""
        if self.faults:
            return [
                f"{_example(kind, rows)} {rows['cure'].iloc[0]}"
                for kind, rows in self.faults.items()
            ]
        return [str(self.refusal)] if self.refusal else []


def attempt(draft: Draft) -> Trial:
    """Read the data as `resight validate` would."""
    settings = draft.settings()
    files = settings.pop("file")
    study, refusal = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        try:
            study = reading.read(
                files if isinstance(files, list) else [files], settings, thorough=True
            )
        except InputError as error:
            refusal = error
    doubts = [str(warning.message) for warning in caught if warning.category is ResightWarning]
    return Trial(study, list(dict.fromkeys(doubts)), refusal)


def attempt_with_remedies(draft: Draft, rows: int) -> Trial:
    """Each remedy is tried once, and leaves a doubt for the reader to warn of.

    The sightings have so many `rows`.
    """
    untried = dict(_REMEDIES)
    while True:
        trial = attempt(draft)
        kind = next((kind for kind in untried if kind in trial.faults), None)
        if kind is None:
            return trial
        faults = trial.faults[kind]
        untried.pop(kind)(
            draft, _Refusal(_example(kind, faults), is_rare=len(faults) <= max(3, _FEW * rows))
        )


class _Refusal(NamedTuple):
    example: str
    is_rare: bool


def _example(kind: str, faults: pd.DataFrame) -> str:
    first = faults.iloc[0]
    place = first["file"] if first["row"] is None else f"{first['file']}, row {first['row']}"
    return f"{kind}, {len(faults):,} {plural(len(faults), 'time')} ({place}: {first['detail']})."


def _ignore_case(draft: Draft, refusal: _Refusal) -> None:
    draft.add(Basis.DOUBT, "ignore_case", True, f"{refusal.example} They are taken for one animal.")


def _setting_aside(setting: str) -> Callable[[Draft, _Refusal], None]:
    def remedy(draft: Draft, refusal: _Refusal) -> None:
        if not draft.has("animals"):
            return
        if refusal.is_rare:
            draft.add(
                Basis.DOUBT,
                setting,
                "set_aside",
                f"{refusal.example} Those rows are set aside, as misread.",
            )
        else:
            why = (
                f"{refusal.example} So many are no slips. Correct the data or the settings, or "
                "else set them aside."
            )
            draft.add(Basis.NEED, setting, "set_aside", why)

    return remedy


def _without_effort(draft: Draft, refusal: _Refusal) -> None:
    if draft.has("effort"):
        draft.withdraw("effort")
        draft.remark(
            f"{refusal.example} So effort is not used, and the sightings give the field work.",
            Basis.DOUBT,
        )


def _without_tags(draft: Draft, refusal: _Refusal) -> None:
    draft.withdraw("animals.columns.tags")
    draft.remark(f"{refusal.example} So the tags are not used. {TAGS_IGNORED}", Basis.DOUBT)
    for role in ("tags", "left_tag", "right_tag"):
        if draft.has(f"columns.{role}"):
            draft.withdraw(f"columns.{role}")
            draft.withdraw(f"codes.{role}")
            draft.add(
                Basis.FACT,
                f"columns.{role}",
                [],
                "To use them, correct the data and delete this line.",
            )


def _without_sex(draft: Draft, refusal: _Refusal) -> None:
    draft.withdraw("columns.sex")
    draft.remark(f"{refusal.example} So the sightings' sex is not used.")


# by the kind of fault, in the order to try them
_REMEDIES: dict[str, Callable[[Draft, _Refusal], None]] = {
    "Identifiers differ only by case": _ignore_case,
    "Sighting on no field day": _without_effort,
    "Sighting in a season not surveyed": _without_effort,
    "More days seen than field days": _without_effort,
    "Season partly described": _without_effort,
    "Animal described in two ways": _without_sex,
    "Unknown animal": _setting_aside("unknown_animals"),
    "Sighting before marking": _setting_aside("before_marking"),
    "Tag grows back": _without_tags,
}
