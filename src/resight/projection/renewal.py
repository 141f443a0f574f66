"""The stable population under constant rates, from the Euler-Lotka equation.

No pup's kind depends on her mother's, so one cohort's life says all, and no projection matrix of
all ages and kinds is needed. If l(a) is the share of pups that reach the age a, and m(a) the
daughters that each then leaves in the next season, the growth rate λ solves

    λ = Σ l(a) m(a) / λᵃ.

Both l and m are vectors over the kinds of female. The last age stands for all older ones, so its
term is a geometric series.

A female's own random effects last a lifetime, so she moves only among the kinds that share them.
Within this file the kinds are therefore split into (group, member), with a group for each value of
those effects.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from resight.model.demography.life_cycle import LifeCycle, SeasonRates

# The growth rate lies above the survival of the oldest females, by at least this share.
_MIN_MARGIN = 1e-10
_MIN_GROWTH_RATE = 1e-6
_MAX_GROWTH_RATE = 2.5


class Equilibrium(NamedTuple):
    """The state that a population settles to. All but the growth rate are (draw, age, kind)."""

    growth_rate: np.ndarray
    stable: np.ndarray  # the share of females of each age and kind
    value: np.ndarray  # reproductive values, which weight `stable` to 1
    gain: np.ndarray  # the value of a survivor who breeds, less that of one who does not


@dataclass(frozen=True)
class Cohort:
    """The life of one season's pups, under constant rates.

    Attributes
    ----------
    if_bred, if_rested
        The chance of each next member, for a survivor who breeds and for one who does not.
    transitions
        The chance of surviving into each next member, as (draw, age, group, member, member).
    births
        The daughters that a female leaves in the next season, as (draw, age, group, member).
    survivorship
        The share of pups that reach each (draw, age, group, member).
    """

    ages: np.ndarray
    if_bred: np.ndarray
    if_rested: np.ndarray
    transitions: np.ndarray
    births: np.ndarray
    survivorship: np.ndarray

    @classmethod
    def from_rates(cls, life: LifeCycle, rates: SeasonRates) -> "Cohort":
        """Return the cohort that lives under these rates."""
        survival, breeding, changes, newborn = map(np.asarray, rates)
        n_groups = life.shape.animal_effects
        n_members = len(life.newborn) // n_groups
        shape = (len(survival), len(life.ages), n_groups, n_members)

        survives = survival.reshape(shape)
        breeds = (survival * breeding).reshape(shape)
        rests = survives - breeds
        if_bred = _next_member(life, changes, has_bred=True)
        if_rested = _next_member(life, changes, has_bred=False)
        transitions = breeds[..., None] * if_bred + rests[..., None] * if_rested

        pups = newborn.reshape(-1, n_groups, n_members)
        survivorship = np.empty(shape)
        survivorship[:, 0] = pups
        for age in range(len(life.ages) - 1):
            survivorship[:, age + 1] = np.einsum(
                "dgi,dgij->dgj", survivorship[:, age], transitions[:, age]
            )
        births = breeds * life.daughters
        return cls(life.ages, if_bred, if_rested, transitions, births, survivorship)

    @property
    def _identity(self) -> np.ndarray:
        """The identity matrix over the members of a group."""
        return np.eye(self.births.shape[-1])

    def structure(self, rate: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the females (draw, age, group, member) per pup, if births grow at this rate."""
        discount = rate[:, None] ** self.ages
        females = self.survivorship[draws] / discount[..., None, None]
        # The last age gathers all who are older, which is the sum of a geometric series.
        staying = self.transitions[draws, -1] / rate[:, None, None, None]
        entering = females[:, -1, ..., None]
        females[:, -1] = np.linalg.solve((self._identity - staying).mT, entering)[..., 0]
        return females

    def growth_rate(self) -> np.ndarray:
        """Return the root of the Euler-Lotka equation, for each draw."""

        def shortfall(rate: np.ndarray, draws: np.ndarray) -> np.ndarray:
            daughters = self.structure(rate, draws) * self.births[draws]
            born = daughters.sum(axis=(1, 2, 3))
            return (rate - born) / (rate + born)

        draws = np.arange(len(self.births))
        eigenvalues = np.linalg.eigvals(self.transitions[:, -1])
        survival_of_oldest = abs(eigenvalues).max(axis=(1, 2))
        lowest = np.maximum(survival_of_oldest * (1 + _MIN_MARGIN), _MIN_GROWTH_RATE)
        root = find_root(shortfall, (lowest, _MAX_GROWTH_RATE), args=(draws,))
        has_root = shortfall(lowest, draws) < 0
        return np.where(has_root, root.x, lowest)

    def reproductive_values(self, rate: np.ndarray) -> np.ndarray:
        """Return the reproductive values (draw, age, group, member), with a pup's as 1."""
        discount = rate[:, None, None]
        values = np.empty(self.births.shape)
        of_oldest = discount[..., None] * self._identity - self.transitions[:, -1]
        values[:, -1] = np.linalg.solve(of_oldest, self.births[:, -1, ..., None])[..., 0]
        for age in reversed(self.ages[:-1]):
            from_surviving = np.einsum(
                "dgij,dgj->dgi", self.transitions[:, age], values[:, age + 1]
            )
            values[:, age] = (self.births[:, age] + from_surviving) / discount
        return values


def _next_member(life: LifeCycle, changes: np.ndarray, has_bred: bool) -> np.ndarray:
    """Return the chances of a survivor's next kind, as (..., age, group, member, member).

    Her level of the user's factors and her breeding state change independently.
    """
    n_groups = life.shape.animal_effects
    n_levels = life.shape.levels
    n_members = len(life.newborn) // n_groups

    # Follow one female of each kind in the first group, all to the first level, to see her state.
    one_of_each = np.eye(n_groups * n_members)[:n_members]
    nobody = np.zeros_like(one_of_each)
    bred = one_of_each if has_bred else nobody
    rested = nobody if has_bred else one_of_each
    first_level = np.eye(n_levels)[0]
    next_kind = np.asarray(life.next_kinds(bred, rested, first_level))
    next_state = next_kind[:, None, : n_members // n_levels]

    shape = (*changes.shape[:-2], n_groups, n_members)
    next_level = changes.reshape(*shape, n_levels, 1)
    return (next_level * next_state).reshape(*shape, n_members)


def equilibrium(life: LifeCycle, rates: SeasonRates) -> Equilibrium:
    """Return the growth rate, stable structure and reproductive values under constant rates."""
    cohort = Cohort.from_rates(life, rates)
    growth_rate = cohort.growth_rate()
    stable = cohort.structure(growth_rate)
    stable /= stable.sum(axis=(1, 2, 3), keepdims=True)

    value = cohort.reproductive_values(growth_rate)
    next_age = np.minimum(life.ages + 1, life.ages[-1])
    change_by_breeding = cohort.if_bred - cohort.if_rested
    gain = np.einsum("...ij,...j->...i", change_by_breeding, value[:, next_age]) + life.daughters

    shape = rates.survival.shape
    with np.errstate(invalid="ignore"):
        total_value = (value * stable).sum(axis=(1, 2, 3), keepdims=True)
        return Equilibrium(
            growth_rate=growth_rate,
            stable=stable.reshape(shape),
            value=(value / total_value).reshape(shape),
            gain=(gain / total_value).reshape(shape),
        )
