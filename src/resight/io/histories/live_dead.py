"""Telling whether histories are MARK's live-dead pairs, and splitting those that are.

Such a history has two codes for each season: one for a live sighting, and then one for a death.
Counted from 1, no animal enters at an even position, and none is seen after a mark at one.
"""

import re
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from resight.errors import InputError
from resight.io.histories.capture_histories import Histories, last_occasion
from resight.io.read_context import ReadContext
from resight.study.faults import source

# The numbers of animals that must keep the pattern of pairs: to raise a doubt, to be taken for
# pairs, and to be judged at all where some break the pattern.
_MIN_ANIMALS_TO_SUSPECT = 5
_MIN_ANIMALS_TO_BE_SURE = 10
_MIN_ANIMALS_DESPITE_SLIPS = 50
# If a smaller share of the dead are seen alive again, those are faults in a file of pairs.
_MAX_SLIP_SHARE = 0.01


class _Evidence(Enum):
    """The strength of the evidence that histories are pairs."""

    NONE = auto()
    ENTRIES_ONLY = auto()  # no animal enters at an even position, but some are seen after one
    WEAK = auto()  # they keep the pattern, but that may be by chance
    STRONG = auto()


def split_pairs(histories: Histories, context: ReadContext) -> tuple[Histories, np.ndarray | None]:
    """Return the live half of live-dead pairs, and the codes of the other half.

    Histories that are not pairs are returned whole, with None.
    """
    _settle_layout(histories, context)
    if not context.options.in_pairs:
        return histories, None
    columns = histories.columns[::2] if histories.columns else None
    # The file's seasons hold only if both codes of each pair have the same one.
    seasons = None
    if histories.seasons and histories.seasons[::2] == histories.seasons[1::2]:
        seasons = histories.seasons[::2]
    live = replace(histories, codes=histories.codes[:, ::2], seasons=seasons, columns=columns)
    return live, histories.codes[:, 1::2]


def _settle_layout(histories: Histories, context: ReadContext) -> None:
    """Check the setting `layout` if it is given, and otherwise guess it from the histories."""
    options = context.options
    file = source(histories.rows)
    width = histories.codes.shape[1]
    if options.in_pairs:
        if width % 2:
            raise InputError(
                f"{file} has histories of {width} codes, so they cannot be pairs. Remove layout."
            )
        kind = "known fates" if options.layout == "known_fate" else "live-dead pairs"
        context.note(file, "the histories", kind, setting="layout")
    if options.layout or options.dead or options.seasons:
        return
    each_code_has_a_year = bool(histories.seasons and histories.seasons[0] > 1)
    if width % 2 or width < 4 or each_code_has_a_year:
        return

    evidence = _weigh_evidence(_is_mark(histories.codes), abs(histories.frequency))
    _warn_of_pattern(evidence, file, context)
    if evidence is _Evidence.STRONG:
        context.assume(layout="live_dead")


def _is_mark(codes: np.ndarray) -> np.ndarray:
    """Return the cells that record an encounter: neither a zero, nor a blank, nor a symbol."""
    marks = [code for code in np.unique(codes) if re.fullmatch(r"(?!0)\w+", code)]
    return np.isin(codes, marks)


def _weigh_evidence(marks: np.ndarray, n_animals: np.ndarray) -> _Evidence:
    """Return how much the `marks` of histories, each for so many animals, look like pairs."""
    has_animals = marks.any(axis=1) & (n_animals > 0)
    marks = marks[has_animals]
    n_animals = n_animals[has_animals]
    total = n_animals.sum()
    entry = marks.argmax(axis=1)
    if len(marks) < 3 or total < _MIN_ANIMALS_TO_SUSPECT or (entry % 2).any():
        return _Evidence.NONE

    n_cohorts = len(np.unique(entry))
    alive = marks[:, ::2]
    dead = marks[:, 1::2]
    dies = dead.any(axis=1)
    seen_after_death = dies & (dead.argmax(axis=1) < last_occasion(alive))
    dies_twice = dead.sum(axis=1) > 1
    if seen_after_death.any() or dies_twice.any():
        if n_cohorts < 3 or total < _MIN_ANIMALS_DESPITE_SLIPS:
            return _Evidence.NONE
        are_slips = n_animals[seen_after_death].sum() < _MAX_SLIP_SHARE * n_animals[dies].sum()
        return _Evidence.STRONG if are_slips else _Evidence.ENTRIES_ONLY

    # Nothing can follow the final position, so a mark there is no evidence of a death.
    n_early_deaths = n_animals[dead[:, :-1].any(axis=1)].sum()
    if n_early_deaths == 0:
        return _Evidence.NONE if dies.any() else _Evidence.WEAK
    is_varied = n_cohorts > 1 or n_early_deaths >= _MIN_ANIMALS_TO_BE_SURE
    if total >= _MIN_ANIMALS_TO_BE_SURE and is_varied:
        return _Evidence.STRONG
    return _Evidence.WEAK


def _warn_of_pattern(evidence: _Evidence, file: str, context: ReadContext) -> None:
    """Warn of any evidence of pairs, whether or not it is enough to take the histories for them."""
    cure = 'layout = "live_dead"; or "known_fate" for radio tags; or "live" for one code a season'
    if evidence is _Evidence.ENTRIES_ONLY:
        doubt = (
            "But no animal enters at an even position, as in live-dead pairs, though some are "
            "seen after one"
        )
    else:
        doubt = (
            "They look like live-dead pairs: animals enter at odd positions, and are not seen "
            "after an even one"
        )
    if evidence is _Evidence.STRONG:
        context.guess(file, "the histories", "pairs of a sighting and a death", doubt, cure)
    elif evidence is not _Evidence.NONE:
        context.guess(file, "each character", "a season of live sightings", doubt, cure)
