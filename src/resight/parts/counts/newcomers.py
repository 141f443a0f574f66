"""The ways in which animals come into a population: all at the start, by shares, or as recruits."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, where
from resight.formula.effects.effect import PredictionTheta
from resight.formula.links.link import power_of_years
from resight.formula.links.log import LOG
from resight.formula.priors.prior import Theta
from resight.formula.rates.compound import CompoundRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import BuildContext
from resight.model.descriptions.cures import add_terms, use_setting
from resight.model.descriptions.description import Description
from resight.model.encounters.occasions import Occasions
from resight.model.protocols.processes import ArrivalTiming, FormulaByGroup, Newcomers
from resight.parts.capture_checks import newcomer_checks
from resight.parts.counts.newcomer_kinds import NewcomerKinds

_AWAY_AT_FIRST = (
    "The data cannot say how many animals were away in the first season, and those would pass for "
    "later recruits. So super_population is left out, and so are alive, recruits, growth_rate and "
    "seniority until nearly all of them would be back. To have those numbers, set away_at_first "
    "to true, for the long-run share, or to false, for none."
)
_RECRUITMENT_INFO = RateInfo(
    title="Recruits for each animal",
    noun="yearly recruitment for each animal",
    prominence=Prominence.MAIN,
)


@dataclass(frozen=True)
class ClosedPopulation(Newcomers):
    """A population whose animals are all there in the first season."""

    occasions: Occasions

    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return 1 for the first season, and 0 for the rest."""
        arrivals = np.zeros((len(cells), len(self.occasions.seasons)))
        arrivals[:, 0] = 1
        return arrivals

    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return zeros."""
        return np.zeros(len(cells))


@dataclass(frozen=True)
class SuperPopulation(ClosedPopulation):
    """A study's animals in all, which `entry` shares among the surveys at which they arrive."""

    entry: Rate
    kinds: NewcomerKinds
    timing: ArrivalTiming
    has_unknown_absentees: bool

    @classmethod
    def make(
        cls, build: BuildContext, kinds: NewcomerKinds, away_at_first: bool | None
    ) -> SuperPopulation:
        """Make the part with the user's formula, or else with a share for each survey and kind."""
        occasions = build.occasions
        surveyed_seasons = occasions.seasons[occasions.surveyed]
        entry = build.multinomial(
            "entry",
            kinds.formula(by_season=True),
            "entry",
            target="season",
            levels=occasions.seasons.tolist(),
            applies=lambda cells: cells["season"].isin(surveyed_seasons),
            info=RateInfo(title="Share of the super-population arriving"),
        )
        is_free = _is_free_by_season(entry)
        timing: ArrivalTiming = "at_surveys"
        if not is_free and occasions.runs_in_time("entry"):
            timing = "yearly"
        elif build.given("emigration") and away_at_first is not False:
            timing = "net"  # so that some which came between surveys are away at the next

        # Random emigration says what share was away at first. Markovian emigration does not, and
        # free entry hides it.
        is_markovian = build.given("returning") is not None
        has_unknown_absentees = is_free and is_markovian and away_at_first is None
        return cls(occasions, entry, kinds, timing, has_unknown_absentees)

    def rates(self) -> Sequence[Rate]:
        """Return the shares."""
        return [self.entry]

    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the share that arrives in each season."""
        return self.entry(theta, cells)

    def arrival_timing(self) -> ArrivalTiming:
        """Return how the arrivals are spread over time."""
        return self.timing

    def are_free_by_season(self) -> bool:
        """Return whether each season has its own share."""
        return _is_free_by_season(self.entry)

    def omits_first_absentees(self) -> bool:
        """Return whether animals that were away in the first season pass for later arrivals."""
        return self.has_unknown_absentees

    def formula_by_group(self, columns: Sequence[str]) -> FormulaByGroup | None:
        """Return the formula that frees every season in every group, unless the rate has them."""
        return self.kinds.formula_by_group(self.entry, columns, by_season=True)

    def describe(self) -> Description:
        """Name the model's source, and return the check of new animals."""
        sentence = (
            "Each animal of a super-population arrived before one of the surveys (Schwarz and "
            "Arnason 1996)."
        )
        return Description(
            methods=[sentence],
            notes=[_AWAY_AT_FIRST] if self.has_unknown_absentees else [],
            checks=newcomer_checks(add_terms(["season"], "entry", "detection")),
        )


@dataclass(frozen=True)
class Recruitment(ClosedPopulation):
    """A population in which each animal present brings in `recruitment` more in a year.

    `implied_rates` are growth and seniority, where those follow from the two rates. `fidelity` is
    the yearly chance of not leaving for good, if the model has one.
    """

    recruitment: Rate
    survival: Rate
    implied_rates: Sequence[Rate]
    kinds: NewcomerKinds
    lost_animals_recruit: bool
    fidelity: Rate | None = None

    @classmethod
    def make(
        cls,
        build: BuildContext,
        survival: Rate,
        state_factors: Collection[str],
        kinds: NewcomerKinds,
        lost_animals_recruit: bool,
    ) -> Recruitment:
        """Make the part with the user's formula, or else with a rate for each kind.

        Growth is survival plus recruitment only if no animal leaves, and neither rate has
        (1 | animal) or depends on any of the `state_factors`.
        """
        formula = kinds.formula(by_season=False)
        recruitment = build.rate(
            "recruitment", formula, "interval", link=LOG, start=0.3, info=_RECRUITMENT_INFO
        )
        animals_differ = any(
            rate.has_animal_effect or rate.base_variables.intersection(state_factors)
            for rate in (survival, recruitment)
        )
        some_leave = build.given("emigration") or build.given("fidelity")
        implied_rates = []
        if not animals_differ and not some_leave:
            implied_rates = _growth_and_seniority(survival, recruitment)
        return cls(
            build.occasions, recruitment, survival, implied_rates, kinds, lost_animals_recruit
        )

    def rates(self) -> Sequence[Rate]:
        """Return recruitment, and any rates that follow from it."""
        return [self.recruitment, *self.implied_rates]

    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the growth over each cell's own interval, less the survivors that stay."""
        yearly_recruits = self.recruitment(theta, cells)
        staying = self.survival(theta, cells)
        if self.fidelity:
            staying = staying * self.fidelity(theta, cells)
        years = self.occasions.intervals[cells["season"].array.codes]
        growth = power_of_years(staying + yearly_recruits, years)
        return where(years == 1, yearly_recruits, growth - power_of_years(staying, years))

    def are_free_by_season(self) -> bool:
        """Return whether each season has its own recruitment."""
        return _is_free_by_season(self.recruitment)

    def share_lost(self) -> np.ndarray | None:
        """Return the share of each season's catch that is lost, unless the lost still recruit."""
        is_lost = self.occasions.removed & self.occasions.followed_to_next
        if self.lost_animals_recruit or not is_lost.any():
            return None
        return is_lost.sum(0) / np.maximum(self.occasions.caught.sum(0), 1)

    def formula_by_group(self, columns: Sequence[str]) -> FormulaByGroup | None:
        """Return the formula that gives each group its recruitment, unless the rate has them."""
        return self.kinds.formula_by_group(self.recruitment, columns, by_season=False)

    def describe(self) -> Description:
        """Name the model's source, and return the check of new animals."""
        sentence = (
            "Newcomers were in proportion to the animals present the season before (Pradel 1996)."
        )
        if self.share_lost() is not None:
            sentence += " Those lost on capture brought none."
        cures = add_terms(["season", "(1 | season)"], "recruitment", "detection")
        cures.append(use_setting("form", "jolly_seber"))
        return Description(methods=[sentence], checks=newcomer_checks(cures))


def _is_free_by_season(rate: Rate) -> bool:
    """Return whether any fixed term of a rate has the season as a factor."""
    for term in rate.formula.fixed:
        if any(piece.text in ("season", "C(season)") for piece in term):
            return True
    return False


def _growth_and_seniority(survival: Rate, recruitment: Rate) -> list[Rate]:
    def growth(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return survival(theta, cells) + recruitment(theta, cells)

    def seniority(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return survival(theta, cells) / growth(theta, cells)

    both = [recruitment, survival]
    growth_info = RateInfo(noun="the expected yearly growth rate", prominence=Prominence.SUPPORTING)
    return [
        CompoundRate.from_rates(
            "expected_growth_rate",
            "survival + recruitment",
            both,
            growth,
            link=LOG,
            info=growth_info,
        ),
        CompoundRate.from_rates(
            "expected_seniority", "survival / (survival + recruitment)", both, seniority
        ),
    ]
