"""On how many of a season's field days an animal is seen; or just whether it is seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, exp, log, where
from resight.engine.hmm.paths import choose
from resight.errors import InputError
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Rate, RateInfo
from resight.model.build_context import BuildContext, RateMaker
from resight.model.cures import Change, add_terms, use
from resight.model.description import Description, Meaning, Statistic
from resight.model.encounters.record import Record
from resight.model.layout import Numbers
from resight.model.protocols import Columns, FirstDetection, Given
from resight.parts import resighting_checks as statistics
from resight.parts.observation.count_distributions import DAYS_SEEN, OutOf
from resight.parts.tags.marks import is_marked
from resight.study.consistency import column

_INFLATED, SEEN_OR_NOT = "zero_inflated_", "seen_or_not"
_MEANING = Meaning(
    if_one_lacks_it="one counts days seen, and the other only whether an animal was seen or not"
)


def kinds_of_counts() -> list[str]:
    """What the setting `counts` may be."""
    return [*(prefix + name for name in DAYS_SEEN for prefix in ("", _INFLATED)), SEEN_OR_NOT]


@dataclass(frozen=True)
class DaysSeen(FirstDetection):
    """An animal is there for the season with the chance `availability`, and then seen on some of
    the `field_days`.

    Where `days` is None, only `seen` is recorded, and each season is one field day.
    """

    counts: str
    distribution: OutOf
    detection: Rate
    availability: Rate | None
    shape: Sequence[Rate]
    days: np.ndarray | None  # (animals, seasons)
    field_days: np.ndarray  # (seasons,)
    from_arrival: bool
    notes: Sequence[str]

    @classmethod
    def of(cls, build: BuildContext, counts: str, by_visit: RateMaker | None = None) -> DaysSeen:
        """With the kind of `counts` that the user chose, if the study has the columns for it.

        Where the days are visits, `by_visit` makes the detection.
        """
        occasions, recorded = build.occasions, column(build.study.sightings, "days_seen")
        countable = (
            column(build.study.seasons, "field_days").notna().any() and recorded.notna().any()
        )
        if not countable and counts not in ("binomial", SEEN_OR_NOT):
            raise InputError(
                f"counts = '{counts}' needs days_seen in sightings and field_days in seasons. "
                "Add them, or use counts = 'binomial'."
            )
        daily, notes = countable and counts != SEEN_OR_NOT, []
        if not countable and counts == "binomial" and (recorded > 1).any():
            notes.append("days_seen is not used, because seasons has no field_days.")

        inflated, title = (
            counts.startswith(_INFLATED),
            "Daily detection" if daily else "Detection probability",
        )
        maker: RateMaker = build
        start = 0.05 if daily else 0.5
        traits = RateInfo(title=title, nuisance=True, given="availability" if inflated else "")
        if by_visit:
            maker, start, traits = by_visit, 0.2, replace(traits, title="Detection on a visit")
        distribution = DAYS_SEEN[counts.removeprefix(_INFLATED) if daily else "binomial"]
        part = cls(
            counts=counts if daily else SEEN_OR_NOT,
            distribution=distribution,
            detection=maker.rate(
                "detection", "0 + state", "season", applies=is_marked, start=start, info=traits
            ),
            availability=build.rate("availability", "0 + state", "season", start=0.7)
            if inflated
            else None,
            shape=distribution.rates(build),
            days=np.where(occasions.entry & ~occasions.watched, 1, occasions.grid(recorded, 0))
            if daily
            else None,
            field_days=occasions.field_days if daily else np.ones_like(occasions.field_days),
            from_arrival=occasions.from_arrival,
            notes=notes,
        )
        _refuse_unused_formulas(build, counts, used=[rate.name for rate in part.rates()])
        return part

    def rates(self) -> Sequence[Rate]:
        """Detection, then any availability, then the distribution's own."""
        return [self.detection, *([self.availability] if self.availability else []), *self.shape]

    def record(self) -> Columns:
        """The days seen, if they are counted."""
        return {} if self.days is None else {"days_seen": self.days}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """As they stand."""
        return {name: rows[name] for name in self.record()}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Each rate."""
        return {rate.name: rate(theta, cells) for rate in self.rates()}

    def log_probability(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        """An animal that is never seen may have been away, or there and missed."""
        days, if_there = self.captures(rows), self._if_there(given, rows, time)
        if not self.availability:
            return if_there
        there = given["availability"]
        return where(days > 0, log(there) + if_there, log(1 - there + there * exp(if_there)))

    def _if_there(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        return self.distribution.log_probability(
            self.captures(rows), self.field_days[time], given["detection"], given
        )

    def chance_seen(self, given: Given, time: np.ndarray) -> Array:
        """There, and seen on some day."""
        if_there = self.distribution.chance_of_any(self.field_days[time], given["detection"], given)
        return if_there * given.get("availability", 1.0)

    def draw(self, given: Numbers, drawn: Columns, time: int, rng: np.random.Generator) -> Columns:
        """The days that it would be seen if there, and then whether it is there."""
        chance = self.distribution.own_chance(given["detection"], given, rng)
        if_there = self.distribution.draw(self.field_days[time], chance, given, rng)
        days = if_there * (rng.random(len(chance)) < given.get("availability", 1))
        return self._columns(days)

    def draw_seen(self, given: Numbers, time: int, rng: np.random.Generator) -> Columns:
        """One day or more."""
        field_days = np.full(len(given["detection"]), self.field_days[time])
        days = 1 + choose(
            np.asarray(self.distribution.above_zero(field_days, given["detection"], given)).T, rng
        )
        return self._columns(days)

    def _columns(self, days: np.ndarray) -> Columns:
        return {"seen": days > 0} if self.days is None else {"seen": days > 0, "days_seen": days}

    def trials(self) -> np.ndarray:
        """The field days."""
        return self.field_days

    def captures(self, record: Record) -> np.ndarray:
        """The days seen."""
        return record["seen" if self.days is None else "days_seen"]

    def effort(self) -> Rate | None:
        """More field days, if those are counted."""
        return self.detection if self.days is None else None

    def describe(self) -> Description:
        """The distribution, and the checks of when and how often animals are seen."""
        checks, methods = statistics.of_resightings("detection", self.from_arrival), []
        if self.days is not None:
            checks = self._count_checks() | checks
            words = (
                f"zero-inflated {self.distribution.words}"
                if self.availability
                else self.distribution.words
            )
            methods = [
                f"The days on which an animal was seen in a season were {words}, out of the field "
                "days."
            ]
        facts, meanings = {"counts": self.counts}, {"days_seen": _MEANING}
        return Description(facts, methods, self.notes, checks=checks, meanings=meanings)

    def _count_checks(self) -> dict[str, Statistic]:
        inflated = "zero_inflated_" if self.availability else ""
        for_zeros = [
            use("counts", f"zero_inflated_{self.counts}"),
            *add_terms(["season"], "availability"),
            Change(
                "if animals can be away for a season, use emigration = '1'", {"emigration": "1"}
            ),
        ]
        for_spread = [
            use("counts", f"{inflated}beta_binomial"),
            *add_terms(["(1 | animal)"], "detection"),
        ]
        return statistics.of_counts("days_seen", for_zeros, for_spread)


def _refuse_unused_formulas(build: BuildContext, counts: str, used: Sequence[str]) -> None:
    needs = {"availability": "zero_inflated_binomial"}
    needs |= {
        rate.name: name
        for name, distribution in reversed([*DAYS_SEEN.items()])
        for rate in distribution.shape
    }
    for name, kind in needs.items():
        if build.given(name) and name not in used:
            raise InputError(f"{name} has no part in counts = '{counts}'. Use '{kind}'.")
