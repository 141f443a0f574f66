"""Status codes that are about to become states: those that mean death, and those that may be slips.

Every code that is left becomes a state of the model, so none may do so by accident.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, source
from resight.study.tallies import distinct_values
from resight.study.vocabulary import word_key

# A code is suspect if it has few uses and a small share of the sightings, or a tiny share.
_FEW_USES = 3
_SMALL_SHARE = 0.02
_TINY_SHARE = _SMALL_SHARE / 10
_SMALL_SHARE_BESIDE_ONES = 0.2  # where the only other code is a plain 1
_MAX_WARNINGS = 10
# A code may mean death if the chance is less that, as a live state, it is never followed.
_MIN_CHANCE_NEVER_FOLLOWED = 0.001
# These codes mean death only if no animal is seen after them.
_DEAD_IF_LAST = ("d", "rip", "recovered", "recovery")


class CodedSightings(NamedTuple):
    """Sightings whose codes are to be judged. Every field has an entry for each sighting."""

    rows: pd.DataFrame  # the rows of the file, for citing in a warning
    code: pd.Series
    followed: np.ndarray  # whether the animal has a later record
    at_risk: np.ndarray  # how many animals the sighting stands for, or 0 if the study ends there

    @classmethod
    def from_rows(cls, rows: pd.DataFrame) -> "CodedSightings":
        """Return the sightings in a table with `animal`, `season`, `status` and perhaps `date`."""
        time = rows["date"] if "date" in rows else rows["season"]
        animal, _ = pd.factorize(rows["animal"])
        last_time = time.groupby(animal).transform("max")
        before_last_season = rows["season"] < rows["season"].max()
        return cls(
            rows=rows,
            code=cells.recode(rows["status"], str),
            followed=(time < last_time).to_numpy(bool, na_value=False),
            at_risk=before_last_season.to_numpy(int, na_value=0),
        )

    def has_code(self, code: str) -> np.ndarray:
        """Return which of the sightings have this code."""
        return (self.code == code).to_numpy()

    def cite(self, code: str) -> str:
        """Return a code and its rows in words."""
        return f"the code '{code}' ({cite_rows(self.rows, self.has_code(code))})"


def find_dead_rows(rows: pd.DataFrame, context: ReadContext) -> np.ndarray:
    """Return which rows have a `status` that means "found dead"."""
    sightings = CodedSightings.from_rows(rows)
    return sightings.code.isin(find_death_codes(sightings, context)).to_numpy()


def find_death_codes(sightings: CodedSightings, context: ReadContext) -> list[str]:
    """Return the codes that mean "found dead". One that only may mean it gives a warning."""
    if context.options.dead == []:
        return []
    file = source(sightings.rows)
    codes = [code for code in sightings.code.unique() if code]
    death_codes = []
    for code in codes:
        if _is_listed_as_dead(code, context):
            context.note(file, f"the code '{code}'", "found dead", setting="dead")
            death_codes.append(code)
        elif reason := _reason_to_guess_dead(code, codes, sightings, context):
            cure = f'dead to a list with "{code}", or dead = [] if it is a live state'
            context.guess(file, sightings.cite(code), "found dead", doubt=reason, cure=cure)
            death_codes.append(code)
        elif reason := _reason_to_doubt_alive(code, sightings):
            context.guess(
                file,
                subject=sightings.cite(code),
                read_as="a live sighting",
                doubt=reason,
                cure=f'dead = ["{code}"], or dead = []',
                doubts_states=True,
            )
    return death_codes


def may_mean_dead(code: str, context: ReadContext) -> bool:
    """Return whether `find_death_codes` could take this code for a death."""
    return (
        _is_listed_as_dead(code, context)
        or vocabulary.means_dead(code)
        or word_key(code) in _DEAD_IF_LAST
    )


def cause_of_death(code: str, context: ReadContext) -> str:
    """Return the cause of death that the setting `dead` gives a code, or else ""."""
    if isinstance(context.options.dead, dict):
        for listed_code, cause in context.options.dead.items():
            if word_key(listed_code) == word_key(code):
                return cause
    return ""


def _is_listed_as_dead(code: str, context: ReadContext) -> bool:
    """Return whether the user's settings say that a code is a death.

    They do if `dead` lists the code or the state that it stands for, or if it is a word for death
    into which `codes.status` translates some code.
    """
    options = context.options
    if vocabulary.is_listed(code, options.dead):
        return True
    if code in options.states and vocabulary.is_listed(options.states[code], options.dead):
        return True
    return vocabulary.means_dead(code) and code in options.codes.get("status", {}).values()


def _reason_to_guess_dead(
    code: str, codes: list[str], sightings: CodedSightings, context: ReadContext
) -> str | None:
    """Return the warning's reason, if one of the `codes` is taken for a death by its spelling."""
    state = context.options.states.get(code, "")
    if vocabulary.means_dead(code) or vocabulary.means_dead(state):
        return "Those records are deaths, and no sightings"
    if word_key(code) not in _DEAD_IF_LAST or sightings.followed[sightings.has_code(code)].any():
        return None
    others = [other for other in codes if other != code]
    # Beside A, B and C, a D is only the next state.
    among_numbers = all(word_key(other) in vocabulary.YES or other.isdigit() for other in others)
    if others and (among_numbers or len(code) > 1):
        return "No animal is seen after it"
    return None


def _reason_to_doubt_alive(code: str, sightings: CodedSightings) -> str | None:
    """Return the warning's reason, if a code that is kept as a live sighting may be a death."""
    if vocabulary.mentions_death(code):
        return "But it speaks of a death"
    has_code = sightings.has_code(code)
    at_risk_otherwise = np.where(has_code, 0, sightings.at_risk)
    if sightings.followed[has_code].any() or not at_risk_otherwise.any():
        return None
    return_rate = at_risk_otherwise[sightings.followed].sum() / (at_risk_otherwise.sum() + 1)
    chance_never_followed = (1 - return_rate) ** sightings.at_risk[has_code].sum()
    if chance_never_followed < _MIN_CHANCE_NEVER_FOLLOWED:
        return "But no animal is ever seen after it, so it may mean found dead"
    return None


def warn_of_odd_codes(sightings: CodedSightings, context: ReadContext) -> None:
    """Warn of each odd or rare code, so that none becomes a state in silence."""
    recorded = sightings.code[sightings.code != ""]
    counts = {code: count for code, count in recorded.value_counts().items() if count}
    if len(counts) <= 1 or context.options.states:
        return
    for code, doubt in islice(_doubts_by_code(counts).items(), _MAX_WARNINGS):
        context.guess(
            source(sightings.rows),
            subject=sightings.cite(code),
            read_as="a state of its own",
            doubt=doubt,
            cure=f'states to the meaning of each code ({listing(counts, 8)}), or list "{code}" in '
            "unseen, unknown or dead",
            doubts_states=True,
        )


def _doubts_by_code(counts: dict[str, int]) -> dict[str, str]:
    """Return the reason for each code that may be no state, from how often each is used."""
    total = sum(counts.values())
    commonest_first = sorted(counts, key=lambda code: counts[code], reverse=True)
    commonest = commonest_first[0]
    usual_spellings: dict[str, str] = {}
    doubts = {}
    for code in commonest_first:
        usual_spelling = usual_spellings.setdefault(word_key(code), code)
        share = counts[code] / total
        has_few_uses = counts[code] <= _FEW_USES
        if word_key(code) in vocabulary.NOT_RECORDED:
            doubts[code] = "But it may mean that the state was not recorded"
        elif code == commonest:
            continue
        elif usual_spelling != code:
            doubts[code] = f"But it may be '{usual_spelling}', written another way"
        elif code.isdigit() != commonest.isdigit() or is_symbol(code):
            doubts[code] = f"But it is unlike the usual code, '{commonest}'"
        elif (has_few_uses and share <= _SMALL_SHARE) or share <= _TINY_SHARE:
            doubts[code] = (
                f"But only {counts[code]} of {total:,} sightings have it, so it may be a slip"
            )
        elif set(counts) == {"1", code} and has_few_uses and share <= _SMALL_SHARE_BESIDE_ONES:
            doubts[code] = "But every other sighting is a plain 1, so it may be a slip"
    return doubts


def is_symbol(code: str) -> bool:
    """Return whether a code is one character that is neither a letter nor a digit."""
    return len(code) == 1 and not code.isalnum()


def state_name(code: str, context: ReadContext) -> str | None:
    """Return the state that a code stands for.

    That is "" if the state was not recorded, and None if the setting `states` leaves the code out.
    """
    states = context.options.states
    if vocabulary.is_listed(code, context.options.unknown):
        return ""
    if not states or not code:
        return code
    if code in states:
        return states[code]
    for listed_code, state in states.items():
        if word_key(listed_code) == word_key(code):
            return state
    return None


def name_states(rows: pd.DataFrame, context: ReadContext, trusted: bool = False) -> pd.DataFrame:
    """Return sightings with each code in `status` replaced by the name of its state.

    Odd codes give a warning, unless they are `trusted` because they have been checked already.
    """
    codes = cells.recode(rows["status"], str)
    context.faults.flag(
        FaultKind.UNKNOWN_CODE,
        rows,
        cells.where(codes, lambda code: state_name(code, context) is None),
        detail=lambda row: f"status is '{row['status']}'",
        cure="Add it to states, or to unknown.",
    )
    names = cells.recode(codes, lambda code: state_name(code, context) or "")
    rows = rows.assign(status=names.astype("str").where(names != "").array)
    if not trusted:
        warn_of_odd_codes(CodedSightings.from_rows(rows), context)
    if states := distinct_values(rows, "status"):
        context.note(source(rows), "status", f"the states {listing(states, 8)}", setting="states")
    return rows
