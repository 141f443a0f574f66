"""The way in which a field crew records an animal that it sees.

A crew fills some cells in and leaves others blank, looks so many times, and adds marks. The model
conditions on those choices, and so has no rates for them. A simulation copies them from real
resightings, by matched resampling.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.numbering import distinct
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, RETAGGED, Columns, Record
from resight.model.markov.structure import Structure
from resight.model.protocols.intervals import IntervalSampler
from resight.model.simulate.capture_events import marking_chances
from resight.model.simulate.matched_resampling import DonorPools, MatchedResampling, MatchingKeys

_MANY_LOOKS = 6  # more count as so many, in finding which traits the looks depend on


class _LookDonors(NamedTuple):
    """The real resightings that had any looks, and what to match on in copying their number."""

    resightings: Record
    detection_columns: Sequence[str]  # such as the days seen
    keys: MatchingKeys


@dataclass(frozen=True)
class RecordingProcess:
    """The real `resightings`, with the means to find those that are like a simulated one.

    Attributes
    ----------
    columns
        The columns that may be left blank.
    blank_donors
        The resightings from which each occasion copies its pattern of blanks.
    look_donors
        The donors of a number of looks, by the column that counts them.
    retagging_keys
        What to match on in copying a retagging, if any animal was retagged.
    interval_samplers
        The functions that record what happens between seasons, such as deaths.
    marking
        For a brand or a chip, the chance of being given it at each occasion's resighting.
    """

    resightings: Record
    columns: Sequence[str]
    blank_donors: DonorPools
    look_donors: Mapping[str, _LookDonors]
    retagging_keys: MatchingKeys | None
    interval_samplers: Sequence[IntervalSampler]
    marking: Mapping[str, np.ndarray]

    @classmethod
    def copy_real(
        cls, real: Structure, simulated: Structure, real_time: np.ndarray
    ) -> RecordingProcess:
        """Return a real study's process, for the animals of a simulated one.

        `real_time` gives the real season that each simulated season copies.
        """
        occasions = simulated.occasions
        resighted = real.occasions.searched & real.record.seen

        is_filled = [real.record[name].ravel() != BLANK for name in real.parts.shown_factors]
        pattern = distinct(np.zeros(resighted.size, int), *is_filled).number
        blanks = MatchedResampling.from_outcome(
            real.occasions, resighted, pattern.reshape(resighted.shape)
        )

        retagging_keys = None
        if RETAGGED in real.record:
            is_retagged = real.record[RETAGGED] > 0
            retagging = MatchedResampling.from_outcome(real.occasions, resighted, is_retagged)
            retagging_keys = retagging.keys(occasions, real_time)

        look_donors = {}
        for misreading in real.parts.misreadings.values():
            column = misreading.looks_column()
            if column:
                look_donors[column] = _find_look_donors(real, column, occasions, real_time)

        interval_parts = real.parts.interval_observations
        return cls(
            resightings=real.record.at(resighted),
            columns=list(simulated.parts.shown_factors),
            blank_donors=blanks.pools(occasions, real_time),
            look_donors=look_donors,
            retagging_keys=retagging_keys,
            interval_samplers=[part.sampler(real.record, real_time) for part in interval_parts],
            marking=marking_chances(real.occasions, real.record.seen, occasions, real_time),
        )

    def draw_filled_in(self, animal: np.ndarray, time: int, rng: np.random.Generator) -> Columns:
        """Draw whether each column is filled in for some animals. With no donor, it is."""
        donor = self.blank_donors.at(animal, time).draw(rng)
        return {name: is_filled[donor] for name, is_filled in self._is_filled_in.items()}

    def draw_looks(
        self, column: str, drawn: Record, animal: np.ndarray, time: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the looks at some animals, from donors that were seen as much. With none, it is 1."""
        donors = self.look_donors[column]
        real_keys = [donors.resightings[name] for name in donors.detection_columns]
        keys = [drawn[name] for name in donors.detection_columns]
        real_keys += list(donors.keys.real)
        keys += list(donors.keys.simulated[:, animal, time])
        donor = DonorPools.match(real_keys, keys).draw(rng)
        return np.append(donors.resightings[column], 1)[donor]

    def draw_retagging(
        self, tags_found: Columns, animal: np.ndarray, time: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw `RETAGGED` for some animals, from donors found with the same tags.

        With none, it is 0.
        """
        if self.retagging_keys is None:
            return np.zeros(len(animal), int)
        names = [name for name in tags_found if name in self.resightings]
        real_keys = [self.resightings[name] for name in names]
        keys = [tags_found[name] for name in names]
        real_keys += list(self.retagging_keys.real)
        keys += list(self.retagging_keys.simulated[:, animal, time])
        donor = DonorPools.match(real_keys, keys, required=len(names)).draw(rng)
        return np.append(self.resightings[RETAGGED], 0)[donor]

    @cached_property
    def _is_filled_in(self) -> Columns:
        """Whether each column is filled in at each resighting, and last where there is no donor."""
        never_blank = np.zeros_like(self.resightings["seen"])
        by_column = {}
        for name in self.columns:
            values = self.resightings.get(name, never_blank)
            by_column[name] = np.append(values != BLANK, True)
        return by_column


def _find_look_donors(
    real: Structure, column: str, occasions: Occasions, real_time: np.ndarray
) -> _LookDonors:
    looks = real.record[column]
    had_looks = real.occasions.searched & (looks > 0)
    outcome = np.minimum(looks, _MANY_LOOKS)
    resampling = MatchedResampling.from_outcome(real.occasions, had_looks, outcome)
    return _LookDonors(
        resightings=real.record.at(had_looks),
        detection_columns=list(real.parts.detection.recorded_columns()),
        keys=resampling.keys(occasions, real_time),
    )
