"""A cohort of cows followed from age 1 to the greatest in the study: its pupping rate and its pups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, at_least, stack
from resight.errors import listing
from resight.formula.priors.distributions import POSITIVE, UNIT
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.descriptions.description import Derived, Description
from resight.model.descriptions.figure_kinds import AgeProfile
from resight.model.encounters.occasions import Occasions
from resight.model.predict.query import Query, held_at_means
from resight.model.predict.rate_set import RateSet
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Births, YearlySurvival
from resight.study.ratios import known_alive

_NONBREEDER = 0
_BREEDER = 1
_TINY = 1e-300
_PUPPING_RATE_INFO = RateInfo(noun="the pupping rate over all cows", prominence=Prominence.LEAD)


class _CohortByAge(NamedTuple):
    """The course of a cohort. Each array is of shape (..., ages)."""

    alive: Array  # as a share of the yearlings
    pupping: Array  # as a share of those alive


@dataclass(frozen=True)
class Cohort(Part):
    """A part that only derives quantities from survival and pupping.

    It derives none if any of the `cow_rates` uses more of a cow's past than her age and state.
    """

    survival: YearlySurvival
    births: Births
    cow_rates: Sequence[Rate]
    occasions: Occasions
    user_factors: Sequence[str]

    def derived(self, rates: RateSet) -> dict[str, Derived]:
        """Return the pupping rate over all cows, its peak, and the pups of a lifetime."""
        if self._not_carried():
            return {}
        oldest = int(self.births.rate.cells["age"].max())
        ages = np.arange(1, oldest + 1)
        is_adult = ages >= self.births.first_age

        def pupping(theta: Theta) -> Array:
            return self._follow(rates, theta, ages).pupping

        def of_adults(theta: Theta) -> Array:
            return pupping(theta)[..., is_adult]

        def peak(theta: Theta) -> Array:
            by_age = pupping(theta)
            return reduce(at_least, [by_age[..., index, None] for index in range(len(ages))])

        def age_of_peak(theta: Theta) -> Array:
            return ages[np.asarray(pupping(theta)).argmax(-1), None]

        def lifetime_pups(theta: Theta) -> Array:
            cohort = self._follow(rates, theta, ages)
            first_year_rate = self.survival.first_year or self.survival.rate
            first_year = _by_age_and_state(rates, first_year_rate, theta, np.zeros(1))
            for_each_yearling = (cohort.alive * cohort.pupping).sum(-1)[..., None]
            return for_each_yearling * first_year[..., _NONBREEDER]

        def pups_if_surviving(theta: Theta) -> Array:
            return pupping(theta).sum(-1)[..., None]

        adult_ages = ages[is_adult].tolist()
        quantities = {
            "pupping_rate": Derived(of_adults, UNIT, "age", adult_ages, _PUPPING_RATE_INFO),
            "peak_pupping_rate": Derived(peak, UNIT),
            "age_of_peak": Derived(age_of_peak, None),
            "lifetime_pups": Derived(lifetime_pups, POSITIVE),
            "pups_if_surviving": Derived(pups_if_surviving, POSITIVE),
        }
        if not self.occasions.marked_at_birth.any():  # so nothing is known of the first year
            del quantities["lifetime_pups"]
        return quantities

    def describe(self) -> Description:
        """Return the figure of the pupping rate, or say why there is none."""
        not_carried = self._not_carried()
        if not_carried:
            note = (
                f"pupping_rate and lifetime_pups cannot carry {listing(not_carried)}, and are left "
                "out. growth() can."
            )
            return Description(notes=[note])
        figure = AgeProfile(
            derived="pupping_rate",
            label="Pupping rate over all cows",
            age_label="Age in the season of the birth",
            ratios=self._plain_ratios,
        )
        return Description(figures={"pupping_rate": figure})

    def _not_carried(self) -> list[str]:
        """Return the variables of the rates that a cohort by age and state cannot carry."""
        names = []
        for name in ("previous_state", "since_marking", *self.user_factors):
            if any(name in rate.base_variables for rate in self.cow_rates):
                names.append(name)
        if any(rate.has_animal_effect for rate in self.cow_rates):
            names.append("(1 | animal)")
        return names

    def _follow(self, rates: RateSet, theta: Theta, ages: np.ndarray) -> _CohortByAge:
        """Follow a cohort of yearlings, none of which has had a pup, through some ages."""
        chance_of_pup = _by_age_and_state(rates, self.births.rate, theta, ages)
        survival = _by_age_and_state(rates, self.survival.rate, theta, ages[:-1])
        pupping = [chance_of_pup[..., 0, _NONBREEDER]]
        alive = [pupping[0] * 0 + 1]
        for age in range(len(ages) - 1):
            after_no_pup = (1 - pupping[-1]) * survival[..., age, _NONBREEDER]
            after_a_pup = pupping[-1] * survival[..., age, _BREEDER]
            survivors = after_no_pup + after_a_pup
            mothers = (
                after_no_pup * chance_of_pup[..., age + 1, _NONBREEDER]
                + after_a_pup * chance_of_pup[..., age + 1, _BREEDER]
            )
            alive.append(alive[-1] * survivors)
            pupping.append(mothers / at_least(survivors, _TINY))
        return _CohortByAge(stack(alive), stack(pupping))

    def _plain_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """Return some ages, and the share of the cows known to be alive that had a pup at each."""
        ratios = known_alive(self.occasions.study)["pupping"]
        ratios = ratios.query("last_season == 'all' and age >= 3")
        return ratios["age"].to_numpy(), ratios["ratio"].to_numpy()


def _by_age_and_state(rates: RateSet, rate: Rate, theta: Theta, ages: np.ndarray) -> Array:
    """Return a rate of shape (..., ages, states), averaged over any other variables."""
    held = held_at_means(rates, rate)
    held.pop("age", None)
    query = Query.for_rate(rates, rate.name, {"age": ages, "state": BREEDING_STATES, **held})
    return query.mean(theta, len(ages), len(BREEDING_STATES))
