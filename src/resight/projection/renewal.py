"""The stable population under constant rates, from Euler and Lotka's equation.

No pup's kind depends on her mother's, so one cohort's life says all, and no matrix of all ages and
kinds is needed. Arrays are (draw, age, kind), as in `Life`.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import elementwise

from resight.model.demography.life_cycle import LifeCycle, SeasonRates

_ABOVE = 1e-10  # growth lies above the survival of the oldest, by at least this share


class Equilibrium(NamedTuple):
    """What a population settles to."""

    growth_rate: np.ndarray
    stable: np.ndarray  # the share of females of each age and kind
    value: np.ndarray  # reproductive values, which weight `stable` to 1
    gain: np.ndarray  # the value of a survivor who breeds, less that of one who does not


class Cohort:
    """The life of one season's pups."""

    def __init__(self, life: LifeCycle, rates: SeasonRates) -> None:
        survival, breeding, changes, newborn = map(np.asarray, rates)
        self.life, draws, ages = life, len(survival), len(life.ages)
        # Own effects last a lifetime, so a female moves only among the `size` kinds that share
        # hers.
        groups, levels, *_ = life.shape
        self.size = size = len(life.newborn) // groups
        unit, none = np.eye(groups * size)[:size], np.zeros((size, groups * size))
        changes = changes.reshape(*changes.shape[:-2], groups, size, levels, 1)

        def following(bred: np.ndarray, rested: np.ndarray) -> np.ndarray:
            """A survivor's next kind, as (..., age, groups, size, size).

            Her level and her state change apart.
            """
            to_first_level = np.asarray(life.next_kinds(bred, rested, np.eye(levels)[0]))[
                :, None, : size // levels
            ]
            return (changes * to_first_level).reshape(*changes.shape[:-2], size)

        self.if_bred, self.if_rested = (
            following(bred=unit, rested=none),
            following(bred=none, rested=unit),
        )
        alive, bred = (
            rate.reshape(draws, ages, groups, size) for rate in (survival, survival * breeding)
        )
        self.births = bred * life.daughters
        self.moves = bred[..., None] * self.if_bred + (alive - bred)[..., None] * self.if_rested
        reaching = [np.broadcast_to(newborn.reshape(-1, groups, size), alive[:, 0].shape)]
        for age in range(ages - 1):
            reaching.append(np.einsum("dgi,dgij->dgj", reaching[-1], self.moves[:, age]))
        self.reaching = np.stack(reaching, 1)  # the share of pups that reach each age and kind

    def structure(self, rate: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Females for each pup, where births grow at this rate.

        The oldest age gathers all who are older.
        """
        numbers = self.reaching[draws] / (rate[:, None] ** self.life.ages)[..., None, None]
        staying = np.eye(self.size) - self.moves[draws, -1] / rate[:, None, None, None]
        numbers[:, -1] = np.linalg.solve(staying.mT, numbers[:, -1, ..., None])[..., 0]
        return numbers

    def growth_rate(self) -> np.ndarray:
        """The rate at which the females behind each pup bear just enough to replace her."""

        def shortfall(rate: np.ndarray, draws: np.ndarray) -> np.ndarray:
            born = (self.structure(rate, draws) * self.births[draws]).sum((1, 2, 3))
            return (rate - born) / (rate + born)

        draws = np.arange(len(self.births))
        least = np.maximum(
            abs(np.linalg.eigvals(self.moves[:, -1])).max((1, 2)) * (1 + _ABOVE), 1e-6
        )
        found = elementwise.find_root(shortfall, (least, 2.5), args=(draws,))
        return np.where(shortfall(least, draws) < 0, found.x, least)

    def values(self, rate: np.ndarray) -> np.ndarray:
        """Reproductive values, with a pup's as 1."""
        scale = rate[:, None, None]
        staying = scale[..., None] * np.eye(self.size) - self.moves[:, -1]
        found = [np.linalg.solve(staying, self.births[:, -1, ..., None])[..., 0]]
        for age in reversed(self.life.ages[:-1]):
            found.append(
                (self.births[:, age] + np.einsum("dgij,dgj->dgi", self.moves[:, age], found[-1]))
                / scale
            )
        return np.stack(found[::-1], 1)


def equilibrium(life: LifeCycle, rates: SeasonRates) -> Equilibrium:
    """Under these constant rates."""
    cohort = Cohort(life, rates)
    rate = cohort.growth_rate()
    stable, value = cohort.structure(rate), cohort.values(rate)
    stable /= stable.sum((1, 2, 3), keepdims=True)
    following = value[:, np.minimum(life.ages + 1, life.ages[-1])]
    gain = (
        np.einsum("...ij,...j->...i", cohort.if_bred - cohort.if_rested, following) + life.daughters
    )
    with np.errstate(invalid="ignore"):
        total = (value * stable).sum((1, 2, 3), keepdims=True)
        return Equilibrium(
            rate,
            *(part.reshape(rates.survival.shape) for part in (stable, value / total, gain / total)),
        )
