"""MARK's live-dead histories, which have two characters a season: one for a live sighting, and one for a death."""

import re
from enum import Enum, auto

import numpy as np

from resight.data.choices import Reading
from resight.data.codes import last_occasion
from resight.errors import InputError

_SURE_OF_PAIRS = 10  # animals, in several cohorts, that all keep the pattern of live-dead pairs


class _Likeness(Enum):
    """How much histories look like pairs, in which no animal enters at an even position or is seen after one."""

    NONE = auto()
    ENTRIES_ONLY = auto()  # none enters at an even position, but some are seen after one
    WEAK = auto()  # they keep the pattern, but it may be by chance
    STRONG = auto()


def are_pairs(codes: np.ndarray, frequency: np.ndarray, in_years: bool, name: str, reading: Reading) -> bool:
    """Whether to read histories as pairs: by the setting, or else by their pattern, with a warning.

    `in_years` says that the file gives each character a year, which rules pairs out unless the user insists.
    """
    options, width = reading.options, codes.shape[1]
    if options.live_dead:
        if width % 2:
            raise InputError(
                f"{name} has histories of {width} codes, so they cannot be live-dead pairs. Remove live_dead."
            )
        reading.note(name, "the histories", "live-dead pairs, with the deaths left out", "live_dead")
        return True
    if options.live_dead is False or width % 2 or width < 4 or in_years or options.seasons:
        return False
    likeness = _likeness(_marks(codes), abs(frequency))
    _warn(likeness, name, reading)
    return likeness is _Likeness.STRONG


def live_half(codes: np.ndarray, name: str) -> np.ndarray:
    """The first character of each pair, as (rows, seasons)."""
    live = codes[:, ::2]
    if _marks(live).sum(1).max() < 2:
        raise InputError(
            f"{name} holds live-dead pairs with no live resighting, which is dead-recovery data. resight takes "
            "histories of live sightings only. If each character is a season of its own, set live_dead = false."
        )
    return live


def _marks(codes: np.ndarray) -> np.ndarray:
    """The cells that record an encounter: neither a zero, nor a blank, nor a symbol."""
    return np.isin(codes, [code for code in np.unique(codes) if re.fullmatch(r"(?!0)\w+", code)])


def _likeness(marks: np.ndarray, animals: np.ndarray) -> _Likeness:
    """Judge the `marks` of histories, each of which stands for so many `animals`."""
    used = marks.any(1) & (animals > 0)
    marks, animals = marks[used], animals[used]
    entry, total = marks.argmax(1), animals.sum()
    if len(marks) < 3 or total < _SURE_OF_PAIRS / 2 or (entry % 2).any():
        return _Likeness.NONE
    cohorts = len(np.unique(entry))
    dead = marks[:, 1::2]
    first_death = 2 * dead.argmax(1) + 1
    seen_after = dead.any(1) & (first_death < last_occasion(marks))
    if seen_after.any():
        return _Likeness.ENTRIES_ONLY if cohorts >= 3 and total >= 5 * _SURE_OF_PAIRS else _Likeness.NONE
    # Nothing can follow the final position, so a mark there is no evidence of a death.
    early_deaths = animals[dead[:, :-1].any(1)].sum()
    if not early_deaths:
        return _Likeness.NONE if dead.any() else _Likeness.WEAK
    if total >= _SURE_OF_PAIRS and (cohorts > 1 or early_deaths >= _SURE_OF_PAIRS):
        return _Likeness.STRONG
    return _Likeness.WEAK


def _warn(likeness: _Likeness, name: str, reading: Reading) -> None:
    cure = "live_dead = true, or false"
    pattern = "They look like live-dead pairs: no animal enters at an even position, or is seen after one"
    if likeness is _Likeness.STRONG:
        doubt = f"{pattern}. resight fits live sightings only, which does not suit known fates"
        reading.guess(name, "the histories", "pairs, with the deaths left out", doubt, cure)
    elif likeness is _Likeness.WEAK:
        reading.guess(name, "each character", "a season of live sightings", pattern, cure)
    elif likeness is _Likeness.ENTRIES_ONLY:
        doubt = "But no animal enters at an even position, as in live-dead pairs, though some are seen after one"
        reading.guess(name, "each character", "a season of live sightings", doubt, cure)
