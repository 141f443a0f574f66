"""How animals come into a population: all at the start, by shares of a super-population, or as
recruits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from resight.engine.expression import Array, exp, log, where
from resight.formula.predictor import PredictionTheta, Theta
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.compound import Compound
from resight.formula.rates.rate import Positive, Prominence, Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms, use
from resight.model.description import Description
from resight.model.encounters.occasions import Occasions
from resight.model.protocols import Arrival, ByGroup, Newcomers
from resight.parts import capture_checks

_AWAY_AT_FIRST = (
    "The data cannot say how many animals were away in the first season, and those would pass for "
    "later recruits. So super_population is left out, and so are alive, recruits, growth_rate and "
    "seniority until nearly all of them would be back. To have those numbers, set away_at_first "
    "to true, for the long-run share, or to false, for none."
)


class Kinds(NamedTuple):
    """The columns of `animals` that newcomers should follow: those that make `groups`, and the
    `measures`.
    """

    groups: Sequence[str] = ()
    measures: Sequence[str] = ()

    @classmethod
    def of(cls, occasions: Occasions, survival: Rate, detection: Rate) -> Kinds:
        """Return those that the rates go by.

        Otherwise a change in the kinds would pass for one in numbers.
        """
        groups = []
        measures = []
        for name in occasions.own_columns("animals"):
            readers = [
                rate
                for rate in (survival, detection)
                if name in rate.variables.roots(rate.fixed_needs)
            ]
            values = occasions.animals[name]
            if not readers or values.nunique() < 2:
                continue
            if (
                not is_numeric_dtype(values)
                or values.nunique() == 2
                or any(name in r.as_factors for r in readers)
            ):
                groups.append(name)
            else:
                measures.append(name)
        return cls(groups, measures)

    def with_groups(self, columns: Sequence[str]) -> Kinds:
        """Return the same with further groups."""
        groups = list(dict.fromkeys([*self.groups, *columns]))
        return Kinds(groups, [name for name in self.measures if name not in groups])

    def formula(self, occasions: Occasions, *factors: str) -> str:
        """Return the formula with a coefficient for each group at each level of any further
        `factors`.
        """

        def quoted(name: str) -> str:
            return name if name.isidentifier() else f"`{name}`"

        def as_factor(name: str) -> str:
            return (
                f"C({quoted(name)})" if is_numeric_dtype(occasions.animals[name]) else quoted(name)
            )

        crossed = ":".join([*map(as_factor, self.groups), *factors])
        slopes = list(map(quoted, self.measures))
        # recruits may differ from year to year too
        if "season" in factors and occasions.surveyed.sum() > 2:
            slopes += [f"{slope}:trend" for slope in slopes]
        return " + ".join([f"0 + {crossed}" if crossed else "1", *slopes])


def _is_free_by_season(rate: Rate) -> bool:
    return any(
        piece.text in ("season", "C(season)") for term in rate.formula.fixed for piece in term
    )


def _by_group(rate: Rate, columns: Sequence[str], formula: str) -> ByGroup | None:
    if set(columns) <= rate.roots and (rate.settings.formula or rate.text == formula):
        return None
    return ByGroup(rate.name, formula, replaces_default=rate.settings == RateSettings())


@dataclass(frozen=True)
class Closed(Newcomers):
    """All are there in the first season, and no more come."""

    occasions: Occasions

    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Only at the start."""
        return np.eye(len(self.occasions.seasons))[np.zeros(len(cells), int)]

    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """None."""
        return np.zeros(len(cells))


@dataclass(frozen=True)
class SuperPopulation(Closed):
    """`entry` shares all the animals of the study among the surveys at which each is first there."""

    entry: Rate
    kinds: Kinds
    spread: Arrival
    has_unknown_absentees: bool

    @classmethod
    def of(cls, build: BuildContext, kinds: Kinds, away_at_first: bool | None) -> SuperPopulation:
        """With the user's formula, or else a share for each survey and each of the `kinds` of
        animal.
        """
        occasions = build.occasions
        surveyed = occasions.seasons[occasions.surveyed]
        entry = build.choice(
            "entry",
            kinds.formula(occasions, "season"),
            "entry",
            "season",
            occasions.seasons.tolist(),
            applies=lambda cells: cells["season"].isin(surveyed),
            info=RateInfo(title="Share of the super-population arriving"),
        )
        is_free = _is_free_by_season(entry)
        spread: Arrival = "at_surveys"
        if not is_free and "entry" not in build.settings.per_season:
            spread = "yearly"
        elif build.given("emigration") and away_at_first is not False:
            # so that some of those which came while there was no survey are away at the next
            spread = "net"
        # Random emigration says what share was away at first. Markovian emigration does not, and
        # free entry hides it.
        has_unknown_absentees = (
            is_free and build.given("returning") is not None and away_at_first is None
        )
        return cls(occasions, entry, kinds, spread, has_unknown_absentees)

    def arrival(self) -> Arrival:
        """Return how the arrivals are spread over time."""
        return self.spread

    def are_free_by_season(self) -> bool:
        """Whether each season has its own share."""
        return _is_free_by_season(self.entry)

    def omits_first_absentees(self) -> bool:
        """Whether animals that were away in the first season pass for later arrivals."""
        return self.has_unknown_absentees

    def by_group(self, columns: Sequence[str]) -> ByGroup | None:
        """Return the entry that frees every season in every group, unless this one goes by the
        columns.
        """
        return _by_group(
            self.entry, columns, self.kinds.with_groups(columns).formula(self.occasions, "season")
        )

    def rates(self) -> Sequence[Rate]:
        """The shares."""
        return [self.entry]

    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """By those."""
        return self.entry(theta, cells)

    def describe(self) -> Description:
        """Its source, and the check of new animals."""
        sentence = (
            "Each animal of a super-population arrived before one of the surveys (Schwarz and "
            "Arnason 1996)."
        )
        cure = add_terms(["season"], "entry", "detection")
        notes = [_AWAY_AT_FIRST] if self.has_unknown_absentees else []
        return Description(
            methods=[sentence], notes=notes, checks=capture_checks.of_newcomers(cure)
        )


@dataclass(frozen=True)
class Recruitment(Closed):
    """In a year, each animal that is present brings in `recruitment` more.

    Two rates may follow from it.
    """

    recruitment: Rate
    survival: Rate
    following: Sequence[Rate]
    kinds: Kinds
    lost_animals_recruit: bool

    @classmethod
    def of(
        cls,
        build: BuildContext,
        survival: Rate,
        unalike: set[str],
        kinds: Kinds,
        lost_animals_recruit: bool,
    ) -> Recruitment:
        """Growth is survival plus recruitment only if neither goes by the `unalike` factors, or has
        (1 | animal).
        """
        traits = RateInfo(
            title="Recruits for each animal",
            noun="yearly recruitment for each animal",
            prominence=Prominence.MAIN,
        )
        recruitment = build.rate(
            "recruitment",
            kinds.formula(build.occasions),
            "interval",
            Positive,
            start=0.3,
            info=traits,
        )
        is_even = not any(
            rate.roots & unalike or rate.individual for rate in (survival, recruitment)
        )
        all_present = not (build.given("emigration") or build.given("fidelity"))
        following = _following(survival, recruitment) if is_even and all_present else []
        return cls(build.occasions, recruitment, survival, following, kinds, lost_animals_recruit)

    def are_free_by_season(self) -> bool:
        """Whether each season has its own recruitment."""
        return _is_free_by_season(self.recruitment)

    def share_lost(self) -> np.ndarray | None:
        """Return the share of each season's catch that was lost on capture, or None if the lost
        count as present.
        """
        caught = self.occasions.has_row | self.occasions.entry
        lost = self.occasions.removed & self.occasions.going_on
        if self.lost_animals_recruit or not lost.any():
            return None
        return lost.sum(0) / np.maximum(caught.sum(0), 1)

    def by_group(self, columns: Sequence[str]) -> ByGroup | None:
        """Return the recruitment that each group has by itself, unless this one goes by the
        columns.
        """
        return _by_group(
            self.recruitment, columns, self.kinds.with_groups(columns).formula(self.occasions)
        )

    def rates(self) -> Sequence[Rate]:
        """Recruitment, and those that follow."""
        return [self.recruitment, *self.following]

    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Over each cell's own interval: the growth, less the survivors."""
        recruits, survival = self.recruitment(theta, cells), self.survival(theta, cells)
        years = self.occasions.intervals[cells["season"].array.codes]
        return where(
            years == 1, recruits, exp(log(survival + recruits) * years) - exp(log(survival) * years)
        )

    def describe(self) -> Description:
        """Its source, and the check of new animals."""
        sentence = (
            "Newcomers were in proportion to the animals present the season before (Pradel 1996)."
        )
        cure = [
            *add_terms(["season", "(1 | season)"], "recruitment", "detection"),
            use("form", "jolly_seber"),
        ]
        if self.share_lost() is not None:
            sentence += " Those lost on capture brought none."
        return Description(methods=[sentence], checks=capture_checks.of_newcomers(cure))


def _following(survival: Rate, recruitment: Rate) -> list[Rate]:
    def grows(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return survival(theta, cells) + recruitment(theta, cells)

    def is_senior(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return survival(theta, cells) / grows(theta, cells)

    both = [recruitment, survival]
    traits = RateInfo(noun="the expected yearly growth rate", prominence=Prominence.SUPPORTING)
    growth = Compound("expected_growth_rate", "survival + recruitment", both, grows, info=traits)
    growth.link, growth.bounds = recruitment.link, recruitment.bounds
    return [
        growth,
        Compound("expected_seniority", "survival / (survival + recruitment)", both, is_senior),
    ]
