"""Detection by the number of a season's field days on which an animal is seen, or by whether it is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, exp, log, where
from resight.engine.hmm.paths import choose
from resight.errors import InputError
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo
from resight.model.build_context import BuildContext, RateMaker
from resight.model.descriptions.cures import Change, add_terms, use_setting
from resight.model.descriptions.description import Description, Meaning
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.record import Columns, Record
from resight.model.protocols.observations import FirstDetection, Quantities
from resight.parts.observation.count_distributions import DAYS_SEEN, OutOfTrials
from resight.parts.resighting_checks import count_checks, resighting_checks
from resight.parts.tags.marks import is_marked
from resight.study.consistency import column

SEEN_OR_NOT = "seen_or_not"

_ZERO_INFLATED = "zero_inflated_"
_MEANING = Meaning(
    if_one_lacks_it="one counts days seen, and the other only whether an animal was seen or not"
)


def kinds_of_counts() -> list[str]:
    """Return the values that the setting `counts` may have."""
    kinds = []
    for name in DAYS_SEEN:
        kinds += [name, _ZERO_INFLATED + name]
    return [*kinds, SEEN_OR_NOT]


@dataclass(frozen=True)
class DaysSeen(FirstDetection):
    """An animal is there for a season with the chance `availability`, and then seen on some days.

    Attributes
    ----------
    counts
        The kind of counts that is used, as the setting names it.
    availability
        The chance of being there, if the counts are zero-inflated.
    days : (animals, seasons)
        The days on which each animal was seen. If it is None, only `seen` is recorded, and each
        season counts as one field day.
    from_arrival
        Whether the histories run from arrival, which changes the advice of the checks.
    """

    counts: str
    distribution: OutOfTrials
    detection: Rate
    availability: Rate | None
    shape_rates: Sequence[Rate]
    days: np.ndarray | None
    field_days: np.ndarray
    from_arrival: bool
    notes: Sequence[str]

    @classmethod
    def make(cls, build: BuildContext, counts: str, by_visit: RateMaker | None = None) -> DaysSeen:
        """Make the part with the user's kind of `counts`, if the study has the columns for it.

        Where the days are visits, `by_visit` makes the rate of detection.
        """
        occasions = build.occasions
        days_seen = column(build.study.sightings, "days_seen")
        has_field_days = column(build.study.seasons, "field_days").notna().any()
        can_count = has_field_days and days_seen.notna().any()
        if not can_count and counts not in ("binomial", SEEN_OR_NOT):
            raise InputError(
                f"counts = '{counts}' needs days_seen in sightings and field_days in seasons. "
                "Add them, or use counts = 'binomial'."
            )
        notes = []
        if not can_count and counts == "binomial" and (days_seen > 1).any():
            notes.append("days_seen is not used, because seasons has no field_days.")

        is_daily = can_count and counts != SEEN_OR_NOT
        is_zero_inflated = counts.startswith(_ZERO_INFLATED)
        detection = _detection_rate(build, by_visit, is_daily, is_zero_inflated)
        availability = None
        if is_zero_inflated:
            availability = build.rate("availability", "0 + state", "season", start=0.7)

        distribution = DAYS_SEEN["binomial"]
        days = None
        field_days = np.ones_like(occasions.field_days)
        if is_daily:
            distribution = DAYS_SEEN[counts.removeprefix(_ZERO_INFLATED)]
            is_given_entry = occasions.entry & ~occasions.searched
            days = np.where(is_given_entry, 1, occasions.as_grid(days_seen, 0))
            field_days = occasions.field_days

        part = cls(
            counts=counts if is_daily else SEEN_OR_NOT,
            distribution=distribution,
            detection=detection,
            availability=availability,
            shape_rates=distribution.make_rates(build),
            days=days,
            field_days=field_days,
            from_arrival=build.first_captures.from_arrival,
            notes=notes,
        )
        _refuse_unused_formulas(build, counts, used=[rate.name for rate in part.rates()])
        return part

    def rates(self) -> Sequence[Rate]:
        """Return detection, then any availability, and then the distribution's own rates."""
        if self.availability:
            return [self.detection, self.availability, *self.shape_rates]
        return [self.detection, *self.shape_rates]

    def recorded_columns(self) -> Columns:
        """Return the days seen, if they are counted."""
        return {} if self.days is None else {"days_seen": self.days}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Return the days seen, if they are counted."""
        return {name: rows[name] for name in self.recorded_columns()}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Return each of the part's rates in the cells, by name."""
        return {rate.name: rate(theta, cells) for rate in self.rates()}

    def log_probability(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        """Return the log probability of the days seen. An animal never seen may have been away."""
        if_there = self._log_probability_if_there(given, rows, time)
        if not self.availability:
            return if_there
        there = given["availability"]
        if_seen = log(there) + if_there
        if_unseen = log(1 - there + there * exp(if_there))
        return where(self.captures(rows) > 0, if_seen, if_unseen)

    def chance_seen(self, given: Quantities, time: np.ndarray) -> Array:
        """Return the chance of being there, and seen on some day."""
        if_there = self.distribution.chance_of_any(self.field_days[time], given["detection"], given)
        return if_there * given.get("availability", 1.0)

    def draw(
        self, given: NumericTheta, drawn: Columns, time: int, rng: np.random.Generator
    ) -> Columns:
        """Draw the days on which each animal would be seen if there, and then whether it is there."""
        chance = self.distribution.draw_own_chance(given["detection"], given, rng)
        days_if_there = self.distribution.draw(self.field_days[time], chance, given, rng)
        is_there = rng.random(len(chance)) < given.get("availability", 1)
        return self._as_columns(days_if_there * is_there)

    def draw_seen(self, given: NumericTheta, time: int, rng: np.random.Generator) -> Columns:
        """Draw the days seen of animals that are seen on one day or more."""
        field_days = np.full(len(given["detection"]), self.field_days[time])
        chances = self.distribution.chances_above_zero(field_days, given["detection"], given)
        return self._as_columns(1 + choose(np.asarray(chances).T, rng))

    def trials(self) -> np.ndarray:
        """Return the field days of each season."""
        return self.field_days

    def captures(self, record: Record) -> np.ndarray:
        """Return the days seen on each occasion of a record."""
        return record["seen"] if self.days is None else record["days_seen"]

    def effort_rate(self) -> Rate | None:
        """Return detection; or None if days are counted, since more effort is then more days."""
        return self.detection if self.days is None else None

    def describe(self) -> Description:
        """Name the distribution, and return the checks of when and how often animals are seen."""
        checks = resighting_checks("detection", self.from_arrival)
        methods = []
        if self.days is not None:
            checks = self._count_checks() | checks
            words = self.distribution.words
            if self.availability:
                words = f"zero-inflated {words}"
            methods.append(
                f"The days on which an animal was seen in a season were {words}, out of the field "
                "days."
            )
        return Description(
            facts={"counts": self.counts},
            methods=methods,
            notes=self.notes,
            checks=checks,
            meanings={"days_seen": _MEANING},
        )

    def _log_probability_if_there(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        days = self.captures(rows)
        return self.distribution.log_probability(
            days, self.field_days[time], given["detection"], given
        )

    def _as_columns(self, days: np.ndarray) -> Columns:
        """Return the record's columns for some simulated numbers of days seen."""
        if self.days is None:
            return {"seen": days > 0}
        return {"seen": days > 0, "days_seen": days}

    def _count_checks(self) -> dict[str, Statistic]:
        for_zeros = [
            use_setting("counts", _ZERO_INFLATED + self.counts),
            *add_terms(["season"], "availability"),
            Change(
                "if animals can be away for a season, use emigration = '1'", {"emigration": "1"}
            ),
        ]
        prefix = _ZERO_INFLATED if self.availability else ""
        for_spread = [
            use_setting("counts", f"{prefix}beta_binomial"),
            *add_terms(["(1 | animal)"], "detection"),
        ]
        return count_checks("days_seen", for_zeros, for_spread)


def _detection_rate(
    build: BuildContext, by_visit: RateMaker | None, is_daily: bool, is_zero_inflated: bool
) -> Rate:
    """Return the chance of being seen: on a visit, on a day, or in a whole season."""
    if by_visit:
        title = "Detection on a visit"
        start = 0.2
    elif is_daily:
        title = "Daily detection"
        start = 0.05
    else:
        title = "Detection probability"
        start = 0.5
    conditional_on = "availability" if is_zero_inflated else ""
    info = RateInfo(title=title, is_nuisance=True, conditional_on=conditional_on)
    maker = by_visit or build
    return maker.rate("detection", "0 + state", "season", applies=is_marked, start=start, info=info)


def _refuse_unused_formulas(build: BuildContext, counts: str, used: Sequence[str]) -> None:
    """Refuse a formula for a rate that only another kind of counts has."""
    kind_with_rate = {"availability": "zero_inflated_binomial"}
    for kind, distribution in DAYS_SEEN.items():
        for rate in distribution.shape_rates:
            kind_with_rate.setdefault(rate.name, kind)
    for name, kind in kind_with_rate.items():
        if build.given(name) and name not in used:
            raise InputError(f"{name} has no part in counts = '{counts}'. Use '{kind}'.")
