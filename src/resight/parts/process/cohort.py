"""A cohort of cows followed from tagging to the greatest age in the study: its pupping rate, and
its pups.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, at_least, stack
from resight.errors import listing
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import POSITIVE, UNIT
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.description import AgeProfile, Derived, Description
from resight.model.encounters.occasions import Occasions
from resight.model.predict.query import Query, held_at_means
from resight.model.predict.rate_set import Rates
from resight.model.protocols import Births, Lifespan, Part
from resight.study.ratios import known_alive

_LEAD = RateInfo(noun="the pupping rate over all cows", prominence=Prominence.LEAD)


class _Fate(NamedTuple):
    """Each as (..., ages)."""

    alive: Array  # the share of yearlings
    pupping: Array  # the share of those alive


@dataclass(frozen=True)
class Cohort(Part):
    """It only derives quantities from the rates; and none, if any of the `cows`' rates goes by more
    of her past.
    """

    lifespan: Lifespan
    births: Births
    cows: Sequence[Rate]
    occasions: Occasions
    own_factors: Sequence[str]

    @property
    def _beyond_reach(self) -> list[str]:
        past = ("previous_state", "since_marking", *self.own_factors)
        found = [name for name in past if any(name in r.roots for r in self.cows)]
        return [*found, "(1 | animal)"] if any(rate.individual for rate in self.cows) else found

    def derived(self, rates: Rates) -> dict[str, Derived]:
        """The pupping rate over all cows, its peak, and the pups of a lifetime."""
        if self._beyond_reach:
            return {}
        ages = np.arange(1, int(self.births.rate.cells["age"].max()) + 1)
        adult = ages >= self.births.first_age

        def pupping(theta: Theta) -> Array:
            return self._follow(rates, theta, ages).pupping

        def peak(theta: Theta) -> Array:
            by_age = pupping(theta)
            return reduce(at_least, (by_age[..., k, None] for k in range(len(ages))))

        def lifetime(theta: Theta) -> Array:
            fate = self._follow(rates, theta, ages)
            first_year = _by_age(
                rates, self.lifespan.first_year or self.lifespan.rate, theta, np.zeros(1)
            )[..., 0]
            return (fate.alive * fate.pupping).sum(-1)[..., None] * first_year

        found = {
            "pupping_rate": Derived(
                lambda theta: pupping(theta)[..., adult], UNIT, "age", ages[adult].tolist(), _LEAD
            ),
            "peak_pupping_rate": Derived(peak, UNIT),
            "age_of_peak": Derived(
                lambda theta: ages[np.asarray(pupping(theta)).argmax(-1), None], None
            ),
            "lifetime_pups": Derived(lifetime, POSITIVE),
            "pups_if_surviving": Derived(lambda theta: pupping(theta).sum(-1)[..., None], POSITIVE),
        }
        if not self.occasions.newborn.any():  # nothing is known of the first year
            del found["lifetime_pups"]
        return found

    def _follow(self, rates: Rates, theta: Theta, ages: np.ndarray) -> _Fate:
        pups = _by_age(rates, self.births.rate, theta, ages)
        survive = _by_age(rates, self.lifespan.rate, theta, ages[:-1])
        alive, pupping = [pups[..., 0, 0] * 0 + 1], [pups[..., 0, 0]]
        for k in range(len(ages) - 1):
            rested, bred = (1 - pupping[-1]) * survive[..., k, 0], pupping[-1] * survive[..., k, 1]
            mothers = rested * pups[..., k + 1, 0] + bred * pups[..., k + 1, 1]
            alive.append(alive[-1] * (rested + bred))
            pupping.append(mothers / at_least(rested + bred, 1e-300))
        return _Fate(stack(alive), stack(pupping))

    def describe(self) -> Description:
        """The figure of the pupping rate, or why there is none."""
        if beyond := self._beyond_reach:
            note = (
                f"pupping_rate and lifetime_pups cannot carry {listing(beyond)}, and are left "
                "out. growth() can."
            )
            return Description(notes=[note])
        figure = AgeProfile(
            "pupping_rate",
            "Pupping rate over all cows",
            "Age in the season of the birth",
            self._ratios,
        )
        return Description(figures={"pupping_rate": figure})

    def _ratios(self) -> tuple[np.ndarray, np.ndarray]:
        table = known_alive(self.occasions.study)["pupping"].query(
            "last_season == 'all' and age >= 3"
        )
        return table["age"].to_numpy(), table["ratio"].to_numpy()


def _by_age(rates: Rates, rate: Rate, theta: Theta, ages: np.ndarray) -> Array:
    """A rate as (..., ages, states), averaged over any other variables."""
    held = {name: values for name, values in held_at_means(rates, rate).items() if name != "age"}
    query = Query.of(rates, rate.name, {"age": ages, "state": BREEDING_STATES, **held})
    return query.mean(theta, len(ages), len(BREEDING_STATES))
