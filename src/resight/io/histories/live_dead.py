"""MARK's live-dead histories, which have two characters a season: one for a live sighting, and one
for a death.
"""

import re
from enum import Enum, auto

import numpy as np

from resight.errors import InputError
from resight.io.histories.codes import last_occasion
from resight.io.read_context import Reading

_SURE_OF_PAIRS = 10  # animals, in several cohorts, that all keep the pattern of live-dead pairs
# if a smaller share of the dead are seen alive again, those are faults in a file of pairs
_SLIPS = 0.01


class _Likeness(Enum):
    """How much histories look like pairs, in which no animal enters at an even position or is seen
    after one.
    """

    NONE = auto()
    ENTRIES_ONLY = auto()  # none enters at an even position, but some are seen after one
    WEAK = auto()  # they keep the pattern, but it may be by chance
    STRONG = auto()


def settle_layout(
    codes: np.ndarray, frequency: np.ndarray, in_years: bool, name: str, reading: Reading
) -> None:
    """Leave the setting `layout` as the user gave it; or else set it by the histories' pattern,
    with a warning.

    `in_years` says that the file gives each character a year, which rules pairs out unless the user
    insists.
    """
    options, width = reading.options, codes.shape[1]
    if options.in_pairs:
        if width % 2:
            raise InputError(
                f"{name} has histories of {width} codes, so they cannot be pairs. Remove layout."
            )
        kind = "known fates" if options.layout == "known_fate" else "live-dead pairs"
        reading.note(name, "the histories", kind, "layout")
    if options.layout or options.dead or width % 2 or width < 4 or in_years or options.seasons:
        return
    likeness = _likeness(_marks(codes), abs(frequency))
    _warn(likeness, name, reading)
    if likeness is _Likeness.STRONG:
        reading.assume(layout="live_dead")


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
    alive_after = dead.any(1) & (dead.argmax(1) < last_occasion(marks[:, ::2]))
    if alive_after.any() or (dead.sum(1) > 1).any():
        if cohorts < 3 or total < 5 * _SURE_OF_PAIRS:
            return _Likeness.NONE
        are_slips = animals[alive_after].sum() < _SLIPS * animals[dead.any(1)].sum()
        return _Likeness.STRONG if are_slips else _Likeness.ENTRIES_ONLY
    # Nothing can follow the final position, so a mark there is no evidence of a death.
    early_deaths = animals[dead[:, :-1].any(1)].sum()
    if not early_deaths:
        return _Likeness.NONE if dead.any() else _Likeness.WEAK
    if total >= _SURE_OF_PAIRS and (cohorts > 1 or early_deaths >= _SURE_OF_PAIRS):
        return _Likeness.STRONG
    return _Likeness.WEAK


def _warn(likeness: _Likeness, name: str, reading: Reading) -> None:
    cure = 'layout = "live_dead"; or "known_fate" for radio tags; or "live" for one code a season'
    pattern = (
        "They look like live-dead pairs: animals enter at odd positions, and are not seen after "
        "an even one"
    )
    if likeness is _Likeness.STRONG:
        reading.guess(name, "the histories", "pairs of a sighting and a death", pattern, cure)
    elif likeness is _Likeness.WEAK:
        reading.guess(name, "each character", "a season of live sightings", pattern, cure)
    elif likeness is _Likeness.ENTRIES_ONLY:
        doubt = (
            "But no animal enters at an even position, as in live-dead pairs, though some are "
            "seen after one"
        )
        reading.guess(name, "each character", "a season of live sightings", doubt, cure)
