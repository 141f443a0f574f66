"""A list of parts, sorted by the kind of each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from resight.formula.rates.rate import Rate
from resight.model.protocols import (
    Detection,
    Entry,
    Evidence,
    FirstDetection,
    Misreading,
    Mortality,
    Newcomers,
    Observation,
    Part,
    Process,
    Reading,
    Recorded,
    Recovery,
    Release,
    Shown,
    Trait,
)


@dataclass(frozen=True)
class Roles:
    """`parts` in the family's order, and those of each kind.

    `observations` begins with the `detection`, and `readings` with any that shows the state.
    """

    parts: Sequence[Part]
    mortality: Mortality
    processes: Sequence[Process]
    entries: Mapping[str, Entry]  # by factor
    detection: Detection
    observations: Sequence[Observation]
    readings: Sequence[Reading]
    misreadings: Mapping[str, Misreading]  # by the column that is misread
    release: Release | None
    recovery: Recovery | None
    newcomers: Newcomers | None
    evidence: Sequence[Evidence]

    @classmethod
    def of(cls, parts: Sequence[Part]) -> Roles:
        """Sort the parts, and refuse a list that makes no model."""
        mortalities = [part for part in parts if isinstance(part, Mortality)]
        detections = [part for part in parts if isinstance(part, Detection)]
        releases = [part for part in parts if isinstance(part, Release)]
        recoveries = [part for part in parts if isinstance(part, Recovery)]
        if (
            len(mortalities) != 1
            or len(detections) != 1
            or len(releases) > 1
            or len(recoveries) > 1
        ):
            raise ValueError(
                "A model needs one Mortality and one Detection, and may have a Release and a "
                "Recovery."
            )
        processes = [part for part in parts if isinstance(part, Process)]
        entries = [part for part in parts if isinstance(part, Entry)]
        factors = sorted(process.factor().name for process in processes)
        if (
            "state" not in factors
            or len(set(factors)) < len(factors)
            or sorted(e.factor for e in entries) != factors
        ):
            raise ValueError(
                "Each factor needs one Process and one Entry, and one factor must be called state."
            )
        readings = [part for part in parts if isinstance(part, Reading)]
        others = [
            part for part in parts if isinstance(part, Observation) and part is not detections[0]
        ]
        return cls(
            parts=parts,
            mortality=mortalities[0],
            processes=processes,
            entries={entry.factor: entry for entry in entries},
            detection=detections[0],
            observations=[*detections, *others],
            readings=sorted(
                readings,
                key=lambda part: not any(s.factor == "state" for s in part.shows().values()),
            ),
            misreadings={part.misread(): part for part in parts if isinstance(part, Misreading)},
            release=releases[0] if releases else None,
            recovery=recoveries[0] if recoveries else None,
            newcomers=next((part for part in parts if isinstance(part, Newcomers)), None),
            evidence=[part for part in parts if isinstance(part, Evidence)],
        )

    @property
    def first_detection(self) -> FirstDetection:
        """The detection, in a model that counts animals."""
        if not isinstance(self.detection, FirstDetection):
            raise ValueError("A model that explains first captures needs a FirstDetection.")
        return self.detection

    @property
    def recorded(self) -> list[Recorded]:
        """The parts with columns in the record, in the order in which a simulation fills those in."""
        released = [self.release] if self.release else []
        return [*self.observations, *self.readings, *self.misreadings.values(), *released]

    @property
    def traits(self) -> dict[str, Trait]:
        """The user's own factors, by name."""
        return {part.factor().name: part for part in self.processes if isinstance(part, Trait)}

    @property
    def shown(self) -> dict[str, Shown]:
        """Every column that shows a factor."""
        return {name: shown for reading in self.readings for name, shown in reading.shows().items()}

    @property
    def dead_states(self) -> int:
        """One for each way in which a death is reported, and one for those never found."""
        return 1 + max(len(self.recovery.cause_names()), 1) if self.recovery else 1

    @property
    def effort(self) -> Rate | None:
        """The rate that more effort raises; or None, if more effort is more field days."""
        rate = self.detection.effort()
        return self.recovery.effort() if rate and not rate.parameters and self.recovery else rate

    @property
    def keeps_entry_rows(self) -> bool:
        """Whether a simulated study must keep the real entry rows."""
        return any(entry.from_rows for entry in self.entries.values())


def rates_of(parts: Iterable[Part]) -> dict[str, Rate]:
    """Every rate by name. Parts may share a rate, but two rates may not share a name."""
    found: dict[str, Rate] = {}
    for rate in (rate for part in parts for rate in part.rates()):
        if found.setdefault(rate.name, rate) is not rate:
            raise ValueError(f"Two parts both have a rate called '{rate.name}'.")
    return found
