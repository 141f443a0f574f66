"""What the field crew does when it sees an animal: which cells it fills in, how often it looks, and
what marks it adds.

The model conditions on these, and so does not describe them. A simulation copies them from real
resightings.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.numbering import distinct
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, RETAGGED, Record
from resight.model.markov.structure import Structure
from resight.model.protocols import Columns
from resight.model.simulate.capture_events import marking_chances
from resight.model.simulate.death_reports import Vagueness
from resight.model.simulate.matched_resampling import Keys, MatchedResampling, Pools

_MANY_LOOKS = 6  # more count as so many, in finding which traits the looks go by


class _Looking(NamedTuple):
    """The real resightings with any looks.

    Theirs go by `keys`, and by the `detected` columns, such as days seen.
    """

    resightings: Record
    detected: Sequence[str]
    keys: Keys


@dataclass(frozen=True)
class RecordingProcess:
    """The real `resightings`, and which of them are like each simulated occasion."""

    resightings: Record
    columns: Sequence[str]  # those that may be left blank
    filling: Pools
    looking: Mapping[str, _Looking]  # by the column that counts the looks
    retagging: Keys | None
    reports: Vagueness | None  # of deaths
    # for a brand or a chip, the chance of being given it at a resighting
    marking: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, real: Structure, simulated: Structure, like: np.ndarray) -> RecordingProcess:
        """Those of the `real` study, for another's animals.

        `like` gives the real season that each season copies.
        """
        resighted, occasions = real.occasions.watched & real.record.seen, simulated.occasions
        filled = (real.record[name].ravel() != BLANK for name in real.roles.shown)
        patterns = distinct(np.zeros(resighted.size, int), *filled)[0].reshape(resighted.shape)
        filling = MatchedResampling.of(real.occasions, resighted, patterns).pools(occasions, like)
        retagging = (
            _retagging(real, resighted, occasions, like) if RETAGGED in real.record else None
        )
        counted = filter(None, (part.looks() for part in real.roles.misreadings.values()))
        looking = {column: _looking(real, column, occasions, like) for column in counted}
        recovery = real.roles.recovery
        reports = (
            Vagueness.of(real.record, bool(recovery.cause_names()), like) if recovery else None
        )
        marking = marking_chances(real.occasions, real.record.seen, occasions, like)
        return cls(
            real.record.at(resighted),
            list(simulated.roles.shown),
            filling,
            looking,
            retagging,
            reports,
            marking,
        )

    def filled_in(self, i: np.ndarray, t: int, rng: np.random.Generator) -> Columns:
        """Whether each column is filled in for animals `i`: as it was in a like resighting, or else
        always.
        """
        precedent = self.filling.at(i, t).draw(rng)
        return {name: filled[precedent] for name, filled in self._filled.items()}

    @cached_property
    def _filled(self) -> Columns:
        """In each resighting; and last where there is no precedent."""
        never_blank = np.zeros_like(self.resightings["seen"])
        return {
            name: np.append(self.resightings.get(name, never_blank) != BLANK, True)
            for name in self.columns
        }

    def looked_at(
        self, column: str, drawn: Record, i: np.ndarray, t: int, rng: np.random.Generator
    ) -> np.ndarray:
        """How many looks a like animal had, that was seen as much as each of these; or one, if
        there was none.
        """
        resightings, detected, keys = self.looking[column]
        real = [*(resightings[name] for name in detected), *keys.real]
        wanted = [*(drawn[name] for name in detected), *keys.wanted[:, i, t]]
        return np.append(resightings[column], 1)[Pools.matching(real, wanted).draw(rng)]

    def retagged(
        self, found: Columns, i: np.ndarray, t: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What was done to a like animal that was `found` with the same tags; or nothing, if there
        was none.
        """
        if self.retagging is None:
            return np.zeros(len(i), int)
        names = [name for name in found if name in self.resightings]
        real = [*(self.resightings[name] for name in names), *self.retagging.real]
        wanted = [*(found[name] for name in names), *self.retagging.wanted[:, i, t]]
        return np.append(self.resightings[RETAGGED], 0)[
            Pools.matching(real, wanted, needed=len(names)).draw(rng)
        ]


def _looking(real: Structure, column: str, occasions: Occasions, like: np.ndarray) -> _Looking:
    looks = real.record[column]
    looked = real.occasions.watched & (looks > 0)
    keys = MatchedResampling.of(real.occasions, looked, np.minimum(looks, _MANY_LOOKS)).keys(
        occasions, like
    )
    return _Looking(real.record.at(looked), [*real.roles.detection.record()], keys)


def _retagging(
    real: Structure, resighted: np.ndarray, occasions: Occasions, like: np.ndarray
) -> Keys:
    return MatchedResampling.of(real.occasions, resighted, real.record[RETAGGED] > 0).keys(
        occasions, like
    )
