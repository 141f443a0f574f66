"""Codes that are about to become states: those that mean death, and those that look like slips."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.data import cells, words
from resight.data.choices import Reading
from resight.data.faults import cite, source
from resight.errors import listing

_RARE = 0.02  # a share of all sightings, for a code that is also used only a few times
_FEW = 3
_BY_CHANCE = 0.001  # that no animal is seen after a code, if it were a state like the others
_DEAD_IF_LAST = ("d", "rip", "recovered", "recovery")


class Sighted(NamedTuple):
    """Sightings to judge. `rows` is for citing them, and the rest have a value for each of its rows."""

    rows: pd.DataFrame
    code: pd.Series
    followed: np.ndarray  # the animal has a later record
    at_risk: np.ndarray  # how many animals this stands for, or 0 if the study ends there

    @classmethod
    def of(cls, rows: pd.DataFrame, column: str) -> "Sighted":
        """From a table with `animal` and `season`, and perhaps `date`."""
        when = rows["date"] if "date" in rows else rows["season"]
        last = when.groupby(pd.factorize(rows["animal"])[0]).transform("max")
        followed = (when < last).to_numpy(bool, na_value=False)
        at_risk = (rows["season"] < rows["season"].max()).to_numpy(int, na_value=0)
        return cls(rows, cells.recoded(rows[column], str), followed, at_risk)

    def having(self, code: str) -> np.ndarray:
        return (self.code == code).to_numpy()


def deaths(sighted: Sighted, reading: Reading) -> list[str]:
    """The codes that mean "found dead". None is ever kept as a live sighting without a word."""
    options, file, codes = reading.options, source(sighted.rows), [code for code in sighted.code.unique() if code]
    found = []
    for code in [] if options.dead == [] else codes:
        if words.among(code, options.dead) or (
            code in options.states and words.among(options.states[code], options.dead)
        ):
            reading.note(file, f"the code '{code}'", "found dead, and no sighting", "dead")
            found.append(code)
            continue
        here = sighted.having(code)
        always_last = not sighted.followed[here].any()
        numbered = all(words.key(other) in words.YES or other.isdigit() for other in codes if other != code)
        if words.means_dead(code) or words.means_dead(options.states.get(code, "")):
            doubt = "resight fits live sightings only, so the deaths are left out"
        elif always_last and words.key(code) in _DEAD_IF_LAST and len(codes) > 1 and (numbered or len(code) > 1):
            doubt = "No animal is seen after it. resight fits live sightings only, so the deaths are left out"
        else:
            if always_last and _too_final(sighted, here):
                subject = f"the code '{code}' ({cite(sighted.rows, here)})"
                doubt = "But no animal is ever seen after it, so it may mean found dead"
                reading.guess(file, subject, "a live sighting", doubt, f'dead = ["{code}"], or dead = []')
            continue
        found.append(code)
        subject = f"the code '{code}' ({cite(sighted.rows, here)})"
        reading.guess(
            file, subject, "found dead", doubt, f'dead to a list with "{code}", or dead = [] if it is a live state'
        )
    return found


def _too_final(sighted: Sighted, here: np.ndarray) -> bool:
    others = sighted.at_risk * ~here
    if not others.any():
        return False
    seen_again = (others * sighted.followed).sum() / (others.sum() + 1)
    return (1 - seen_again) ** sighted.at_risk[here].sum() < _BY_CHANCE


def _oddities(counts: dict[str, int]) -> Iterator[tuple[str, str]]:
    """Each code that may be no state, with the reason."""
    total, commonest = sum(counts.values()), max(counts, key=counts.__getitem__)
    spelt: dict[str, str] = {}
    for code in sorted(counts, key=counts.__getitem__, reverse=True):
        twin, share = spelt.setdefault(words.key(code), code), counts[code] / total
        if words.key(code) in words.NOT_RECORDED:
            yield code, "But it may mean that the state was not recorded"
        elif code == commonest:
            continue
        elif twin != code:
            yield code, f"But it may be '{twin}', written another way"
        elif code.isdigit() != commonest.isdigit() or (len(code) == 1 and not code.isalnum()):
            yield code, f"But it is unlike the usual code, '{commonest}'"
        elif (counts[code] <= _FEW and share <= _RARE) or share <= _RARE / 10:
            yield code, f"But only {counts[code]} of {total:,} sightings have it, so it may be a slip"
        elif set(counts) == {"1", code} and counts[code] <= _FEW and share <= 0.2:
            yield code, "But every other sighting is a plain 1, so it may be a slip"


def warn_of_odd(sighted: Sighted, reading: Reading) -> None:
    """An odd or rare code does not quietly become a state."""
    codes = sighted.code[sighted.code != ""]
    counts = {code: count for code, count in codes.value_counts().items() if count}
    odd = dict(_oddities(counts)) if len(counts) > 1 and not reading.options.states else {}
    for code, doubt in list(odd.items())[:10]:
        subject = f"the code '{code}' ({cite(sighted.rows, sighted.having(code))})"
        cure = f'states to the meaning of each code ({listing(counts, 8)}), or list "{code}" in unseen, unknown or dead'
        reading.guess(source(sighted.rows), subject, "a state of its own", doubt, cure)


def named(code: str, reading: Reading) -> str | None:
    """The state that a code stands for: empty if it was not recorded, and None if `states` leaves the code out."""
    states = reading.options.states
    if words.among(code, reading.options.unknown):
        return ""
    if not states or not code:
        return code
    return states.get(code, next((state for own, state in states.items() if words.key(own) == words.key(code)), None))


def with_names(rows: pd.DataFrame, reading: Reading, trusted: bool = False) -> pd.DataFrame:
    """A table of sightings with `status` in the user's `states`. `trusted` says that its codes are already checked."""
    status = cells.recoded(rows["status"], str)
    cure = "Add it to states, or to unknown."
    unlisted = cells.where(status, lambda code: named(code, reading) is None)
    reading.faults.flag("Unknown code", rows, unlisted, lambda row: f"status is '{row['status']}'", cure)
    status = cells.recoded(status, lambda code: named(code, reading) or "")
    rows = rows.assign(status=status.astype("str").where(status != "").array)
    if not trusted:
        warn_of_odd(Sighted.of(rows, "status"), reading)
    if found := sorted(rows["status"].dropna().unique()):
        reading.note(source(rows), "status", f"the states {listing(found, 8)}", "states")
    return rows


def dead_rows(rows: pd.DataFrame, column: str, reading: Reading) -> np.ndarray:
    sighted = Sighted.of(rows, column)
    return sighted.code.isin(deaths(sighted, reading)).to_numpy()
