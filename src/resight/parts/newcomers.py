"""How animals come into a population: all at the start, by shares of a super-population, or as recruits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.formula.compound import Compound
from resight.formula.predictor import PredictionTheta, Theta
from resight.formula.rates import Billing, Positive, Rate, Traits
from resight.hmm.expression import Array, exp, log, where
from resight.likelihood.about import About
from resight.likelihood.cures import add_terms, use
from resight.likelihood.occasions import Occasions
from resight.likelihood.protocols import Newcomers
from resight.likelihood.scope import Scope
from resight.parts import capture_checks

_MANY_LOSSES = 0.05  # of a season's catch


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

    @classmethod
    def of(cls, scope: Scope) -> SuperPopulation:
        """With the user's formula, or else a share for each survey."""
        occasions = scope.occasions
        surveyed, seasons = occasions.seasons[occasions.surveyed], occasions.seasons.tolist()
        traits = Traits(title="Share of the super-population arriving")
        entry = scope.choice(
            "entry",
            "0 + season",
            "entry",
            "season",
            seasons,
            applies=lambda cells: cells["season"].isin(surveyed),
            traits=traits,
        )
        return cls(occasions, entry)

    def rates(self) -> Sequence[Rate]:
        """The shares."""
        return [self.entry]

    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """By those."""
        return self.entry(theta, cells)

    def about(self) -> About:
        """Its source, and the check of new animals."""
        sentence = "Each animal of a super-population arrived before one of the surveys (Schwarz and Arnason 1996)."
        cure = add_terms(["season"], "entry", "detection")
        return About(methods=[sentence], checks=capture_checks.of_newcomers(cure))


@dataclass(frozen=True)
class Recruitment(Closed):
    """In a year, each animal that is present brings in `recruitment` more. Two rates may follow from it."""

    recruitment: Rate
    survival: Rate
    following: Sequence[Rate]

    @classmethod
    def of(cls, scope: Scope, survival: Rate, unalike: set[str]) -> Recruitment:
        """Growth is survival plus recruitment only if neither goes by the `unalike` factors, or has (1 | animal)."""
        traits = Traits(
            title="Recruits for each animal", noun="yearly recruitment for each animal", billing=Billing.MAIN
        )
        recruitment = scope.rate("recruitment", "1", "interval", Positive, start=0.3, traits=traits)
        is_even = not any(rate.roots & unalike or rate.individual for rate in (survival, recruitment))
        all_present = not (scope.given("emigration") or scope.given("fidelity"))
        following = _following(survival, recruitment) if is_even and all_present else []
        return cls(scope.occasions, recruitment, survival, following)

    def rates(self) -> Sequence[Rate]:
        """Recruitment, and those that follow."""
        return [self.recruitment, *self.following]

    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Over each cell's own interval: the growth, less the survivors."""
        recruits, survival = self.recruitment(theta, cells), self.survival(theta, cells)
        years = self.occasions.intervals[cells["season"].array.codes]
        return where(years == 1, recruits, exp(log(survival + recruits) * years) - exp(log(survival) * years))

    def about(self) -> About:
        """Its source, and the check of new animals."""
        sentence = "Newcomers were in proportion to the animals present the season before (Pradel 1996)."
        cure = [*add_terms(["season", "(1 | season)"], "recruitment", "detection"), use("form", "jolly_seber")]
        about = About(methods=[sentence], checks=capture_checks.of_newcomers(cure))
        if not (lost := _share_lost(self.occasions)):
            return about
        caution = (
            f"{lost:.1%} of a season's catch was lost on capture. Pradel's form expects recruits as if those animals "
            "had stayed, so recruitment is too low, and the numbers follow it. Compare form = 'jolly_seber'."
        )
        return replace(about, doubts=[caution]) if lost >= _MANY_LOSSES else replace(about, notes=[caution])


def _share_lost(occasions: Occasions) -> float:
    seen = (occasions.has_row | occasions.entry) & occasions.going_on
    return float((seen & occasions.removed).sum() / max(seen.sum(), 1))


def _following(survival: Rate, recruitment: Rate) -> list[Rate]:
    def grows(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return survival(theta, cells) + recruitment(theta, cells)

    def is_senior(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return survival(theta, cells) / grows(theta, cells)

    both = [recruitment, survival]
    traits = Traits(noun="the expected yearly growth rate", billing=Billing.SUPPORTING)
    growth = Compound("expected_growth_rate", "survival + recruitment", both, grows, traits=traits)
    growth.link, growth.bounds = recruitment.link, recruitment.bounds
    return [growth, Compound("expected_seniority", "survival / (survival + recruitment)", both, is_senior)]
