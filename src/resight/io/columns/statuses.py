"""Codes that are about to become states: those that mean death, and those that look like slips."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import cite, source

_RARE = 0.02  # a share of all sightings, for a code that is also used only a few times
_FEW = 3
_MOST_WARNINGS = 10
_BY_CHANCE = 0.001  # that no animal is seen after a code, if it were a state like the others
_DEAD_IF_LAST = ("d", "rip", "recovered", "recovery")


class Sighted(NamedTuple):
    """Sightings to judge.

    `rows` is for citing them, and the rest have a value for each of its rows.
    """

    rows: pd.DataFrame
    code: pd.Series
    followed: np.ndarray  # the animal has a later record
    at_risk: np.ndarray  # how many animals this stands for, or 0 if the study ends there

    @classmethod
    def of(cls, rows: pd.DataFrame, column: str) -> "Sighted":
        """From a table with `animal` and `season`, and perhaps `date`."""
        when = rows["date"] if "date" in rows else rows["season"]
        animal, _ = pd.factorize(rows["animal"])
        last = when.groupby(animal).transform("max")
        followed = (when < last).to_numpy(bool, na_value=False)
        at_risk = (rows["season"] < rows["season"].max()).to_numpy(int, na_value=0)
        return cls(rows, cells.recoded(rows[column], str), followed, at_risk)

    def having(self, code: str) -> np.ndarray:
        """Which of the sightings have this code."""
        return (self.code == code).to_numpy()


def deaths(sighted: Sighted, reading: Reading) -> list[str]:
    """The codes that mean "found dead". None is ever kept as a live sighting without a word."""
    if reading.options.dead == []:
        return []
    file = source(sighted.rows)
    codes = [code for code in sighted.code.unique() if code]
    found = []
    for code in codes:
        if _is_listed_dead(code, reading):
            reading.note(file, f"the code '{code}'", "found dead", "dead")
            found.append(code)
            continue
        here = sighted.having(code)
        always_last = not sighted.followed[here].any()
        if doubt := _why_dead(code, codes, always_last, reading):
            cure = f'dead to a list with "{code}", or dead = [] if it is a live state'
            reading.guess(file, _cited(code, sighted), "found dead", doubt, cure)
            found.append(code)
        elif words.mentions_death(code):
            cure = f'dead = ["{code}"], or dead = []'
            reading.guess(
                file, _cited(code, sighted), "a live sighting", "But it speaks of a death", cure
            )
        elif always_last and _too_final(sighted, here):
            doubt = "But no animal is ever seen after it, so it may mean found dead"
            reading.guess(
                file,
                _cited(code, sighted),
                "a live sighting",
                doubt,
                f'dead = ["{code}"], or dead = []',
            )
    return found


def may_mean_dead(code: str, reading: Reading) -> bool:
    """Whether `deaths` could take this code for one."""
    return (
        _is_listed_dead(code, reading) or words.means_dead(code) or words.key(code) in _DEAD_IF_LAST
    )


def cause(code: str, reading: Reading) -> str:
    """The cause of death that the setting `dead` gives a code, or else nothing."""
    listed = reading.options.dead
    causes = listed if isinstance(listed, dict) else {}
    return next((cause for own, cause in causes.items() if words.key(own) == words.key(code)), "")


def _cited(code: str, sighted: Sighted) -> str:
    return f"the code '{code}' ({cite(sighted.rows, sighted.having(code))})"


def _is_listed_dead(code: str, reading: Reading) -> bool:
    """Whether `dead` lists the code, or the state that it stands for; or the user translates some
    code to it.
    """
    states, dead = reading.options.states, reading.options.dead
    is_translation = (
        words.means_dead(code) and code in reading.options.codes.get("status", {}).values()
    )
    return (
        words.among(code, dead)
        or (code in states and words.among(states[code], dead))
        or is_translation
    )


def _why_dead(code: str, codes: list[str], always_last: bool, reading: Reading) -> str | None:
    """What to tell the user, if one of the `codes` is taken for a death by its spelling."""
    if words.means_dead(code) or words.means_dead(reading.options.states.get(code, "")):
        return "Those records are deaths, and no sightings"
    if not always_last or words.key(code) not in _DEAD_IF_LAST:
        return None
    others = [other for other in codes if other != code]
    # Beside A, B and C, a D is only the next state.
    among_numbers = all(words.key(other) in words.YES or other.isdigit() for other in others)
    if others and (among_numbers or len(code) > 1):
        return "No animal is seen after it"
    return None


def _too_final(sighted: Sighted, here: np.ndarray) -> bool:
    """Whether chance cannot explain that no animal is seen after the sightings `here`."""
    others = np.where(here, 0, sighted.at_risk)
    if not others.any():
        return False
    seen_again = others[sighted.followed].sum() / (others.sum() + 1)
    return (1 - seen_again) ** sighted.at_risk[here].sum() < _BY_CHANCE


def _oddities(counts: dict[str, int]) -> dict[str, str]:
    """By each code that may be no state, the reason."""
    total, commonest = sum(counts.values()), max(counts, key=counts.__getitem__)
    spelt: dict[str, str] = {}  # the commonest spelling of each key
    doubts = {}
    for code in sorted(counts, key=counts.__getitem__, reverse=True):
        twin = spelt.setdefault(words.key(code), code)
        share = counts[code] / total
        if words.key(code) in words.NOT_RECORDED:
            doubts[code] = "But it may mean that the state was not recorded"
        elif code == commonest:
            continue
        elif twin != code:
            doubts[code] = f"But it may be '{twin}', written another way"
        elif code.isdigit() != commonest.isdigit() or (len(code) == 1 and not code.isalnum()):
            doubts[code] = f"But it is unlike the usual code, '{commonest}'"
        elif (counts[code] <= _FEW and share <= _RARE) or share <= _RARE / 10:
            doubts[code] = (
                f"But only {counts[code]} of {total:,} sightings have it, so it may be a slip"
            )
        elif set(counts) == {"1", code} and counts[code] <= _FEW and share <= 0.2:
            doubts[code] = "But every other sighting is a plain 1, so it may be a slip"
    return doubts


def warn_of_odd(sighted: Sighted, reading: Reading) -> None:
    """An odd or rare code does not quietly become a state."""
    codes = sighted.code[sighted.code != ""]
    counts = {code: count for code, count in codes.value_counts().items() if count}
    if len(counts) <= 1 or reading.options.states:
        return
    for code, doubt in islice(_oddities(counts).items(), _MOST_WARNINGS):
        cure = (
            f'states to the meaning of each code ({listing(counts, 8)}), or list "{code}" in '
            "unseen, unknown or dead"
        )
        reading.guess(
            source(sighted.rows), _cited(code, sighted), "a state of its own", doubt, cure
        )


def named(code: str, reading: Reading) -> str | None:
    """The state that a code stands for: empty if it was not recorded, and None if `states` leaves
    the code out.
    """
    states = reading.options.states
    if words.among(code, reading.options.unknown):
        return ""
    if not states or not code:
        return code
    if code in states:
        return states[code]
    return next((state for own, state in states.items() if words.key(own) == words.key(code)), None)


def with_names(rows: pd.DataFrame, reading: Reading, trusted: bool = False) -> pd.DataFrame:
    """A table of sightings with `status` in the user's `states`.

    `trusted` says that its codes are already checked.
    """
    status = cells.recoded(rows["status"], str)
    cure = "Add it to states, or to unknown."
    unlisted = cells.where(status, lambda code: named(code, reading) is None)
    reading.faults.flag(
        "Unknown code", rows, unlisted, lambda row: f"status is '{row['status']}'", cure
    )
    status = cells.recoded(status, lambda code: named(code, reading) or "")
    rows = rows.assign(status=status.astype("str").where(status != "").array)
    if not trusted:
        warn_of_odd(Sighted.of(rows, "status"), reading)
    if found := sorted(rows["status"].dropna().unique()):
        reading.note(source(rows), "status", f"the states {listing(found, 8)}", "states")
    return rows


def dead_rows(rows: pd.DataFrame, column: str, reading: Reading) -> np.ndarray:
    """The rows whose code in `column` means "found dead"."""
    sighted = Sighted.of(rows, column)
    return sighted.code.isin(deaths(sighted, reading)).to_numpy()
