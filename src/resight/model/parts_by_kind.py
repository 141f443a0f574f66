"""A model's list of parts, sorted by kind and checked to make a whole model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from resight.formula.rates.rate import Rate
from resight.model.descriptions.description import APPARENT, SurvivalIs
from resight.model.protocols.evidence import Evidence
from resight.model.protocols.intervals import IntervalObservation
from resight.model.protocols.observations import (
    Detection,
    FirstDetection,
    Misreading,
    Observation,
    Reading,
    Recorded,
    Release,
    ShownFactor,
)
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Entry, Mortality, Newcomers, Process


@dataclass(frozen=True)
class PartsByKind:
    """The parts of one model: `in_order` as the family listed them, and by kind.

    Attributes
    ----------
    entries
        The `Entry` of each factor, by the factor's name.
    observations
        The `detection`, and then any others.
    readings
        Any reading of the state, and then the others.
    misreadings
        Each `Misreading`, by the column that is misread.
    """

    in_order: Sequence[Part]
    mortality: Mortality
    processes: Sequence[Process]
    entries: Mapping[str, Entry]
    newcomers: Newcomers | None
    detection: Detection
    observations: Sequence[Observation]
    readings: Sequence[Reading]
    misreadings: Mapping[str, Misreading]
    release: Release | None
    interval_observations: Sequence[IntervalObservation]
    evidence: Sequence[Evidence]

    @classmethod
    def from_parts(cls, parts: Sequence[Part]) -> PartsByKind:
        """Sort some parts, and refuse a list that makes no model."""
        mortalities = [part for part in parts if isinstance(part, Mortality)]
        detections = [part for part in parts if isinstance(part, Detection)]
        releases = [part for part in parts if isinstance(part, Release)]
        intervals = [part for part in parts if isinstance(part, IntervalObservation)]
        with_fates = [part for part in intervals if part.fate_count()]
        if len(mortalities) != 1 or len(detections) != 1:
            raise ValueError("A model needs one Mortality and one Detection.")
        if len(releases) > 1 or len(with_fates) > 1:
            raise ValueError("A model may have one Release, and one part that tells fates apart.")

        processes = [part for part in parts if isinstance(part, Process)]
        entries = [part for part in parts if isinstance(part, Entry)]
        _check_factors(processes, entries)

        observations = [part for part in parts if isinstance(part, Observation)]
        readings = [part for part in parts if isinstance(part, Reading)]
        misreadings = [part for part in parts if isinstance(part, Misreading)]
        newcomers = [part for part in parts if isinstance(part, Newcomers)]
        return cls(
            in_order=parts,
            mortality=mortalities[0],
            processes=processes,
            entries={entry.factor: entry for entry in entries},
            newcomers=newcomers[0] if newcomers else None,
            detection=detections[0],
            observations=sorted(observations, key=lambda part: not isinstance(part, Detection)),
            readings=sorted(readings, key=lambda part: not _shows_the_state(part)),
            misreadings={part.misread_column(): part for part in misreadings},
            release=releases[0] if releases else None,
            interval_observations=intervals,
            evidence=[part for part in parts if isinstance(part, Evidence)],
        )

    @cached_property
    def rates(self) -> dict[str, Rate]:
        """Every rate of the model, by name."""
        return rates_of(self.in_order)

    @property
    def first_detection(self) -> FirstDetection:
        """The detection of a model that counts animals."""
        if not isinstance(self.detection, FirstDetection):
            raise ValueError("A model that explains first captures needs a FirstDetection.")
        return self.detection

    @property
    def recorded(self) -> list[Recorded]:
        """The parts with columns in the record, in the order in which a simulation fills them."""
        parts: list[Recorded] = [*self.observations, *self.readings, *self.misreadings.values()]
        if self.release:
            parts.append(self.release)
        return [*parts, *self.interval_observations]

    @property
    def keeps_entry_rows(self) -> bool:
        """Whether a simulated study must keep the real rows of `sightings` at entry."""
        return any(entry.is_from_entry_rows for entry in self.entries.values())

    @cached_property
    def user_factors(self) -> dict[str, Process]:
        """The process of each factor that the user declared, by the factor's name."""
        users = [process for process in self.processes if process.factor().is_users]
        return {process.factor().name: process for process in users}

    @cached_property
    def shown_factors(self) -> dict[str, ShownFactor]:
        """The factor that each column of the record shows, for the columns that show one."""
        shown: dict[str, ShownFactor] = {}
        for reading in self.readings:
            shown |= reading.shown_factors()
        return shown

    @property
    def fates(self) -> IntervalObservation | None:
        """The part that tells the fates of the dead apart, if there is one."""
        for part in self.interval_observations:
            if part.fate_count():
                return part
        return None

    @property
    def effort_rate(self) -> Rate | None:
        """The rate that more effort raises, or None if more effort is more field days."""
        rate = self.detection.effort_rate()
        if rate and not rate.parameters and self.fates:
            return self.fates.effort_rate()
        return rate

    @property
    def survival_is(self) -> SurvivalIs:
        """The meaning of the model's survival."""
        for part in self.interval_observations:
            meaning = part.survival_is()
            if meaning:
                return meaning
        return APPARENT


def rates_of(parts: Iterable[Part]) -> dict[str, Rate]:
    """Return every rate of some parts by name. Parts may share a rate, but rates not a name."""
    rates: dict[str, Rate] = {}
    for part in parts:
        for rate in part.rates():
            if rates.setdefault(rate.name, rate) is not rate:
                raise ValueError(f"Two parts both have a rate called '{rate.name}'.")
    return rates


def _check_factors(processes: Sequence[Process], entries: Sequence[Entry]) -> None:
    """Refuse factors that lack their one process or their one entry, or that lack the state."""
    with_process = sorted(process.factor().name for process in processes)
    with_entry = sorted(entry.factor for entry in entries)
    are_distinct = len(set(with_process)) == len(with_process)
    if "state" not in with_process or not are_distinct or with_entry != with_process:
        raise ValueError(
            "Each factor needs one Process and one Entry, and one factor must be called state."
        )


def _shows_the_state(reading: Reading) -> bool:
    return any(shown.factor == "state" for shown in reading.shown_factors().values())
