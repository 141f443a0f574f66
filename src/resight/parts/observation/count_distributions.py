"""The distributions of counts, for every family.

To add one, write its class here and give it a name in a table at the foot. The settings that choose
a distribution take their names from those tables.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # whose `stats` is slow to load, and so is left to load on first use
from scipy.special import gammaln

from resight.engine.expression import Array, exp, log, log_rising, where, xlog
from resight.formula.rates.rate import AboveOne, Positive, Rate
from resight.model.build_context import RateMaker
from resight.model.layout import Numbers
from resight.model.protocols import Given


class ShapeRate(NamedTuple):
    """A rate that a distribution needs beyond its mean.

    Its values are among those `given`, under its name.
    """

    name: str
    formula: str
    start: float
    kind: type[Rate] = Rate


class Distribution(Protocol):
    """What both kinds say."""

    @property
    def words(self) -> str:
        """Its name in a sentence."""

    @property
    def shape(self) -> Sequence[ShapeRate]:
        """Its further rates."""
        return ()

    def rates(self, maker: RateMaker) -> list[Rate]:
        """Those rates, made for one model."""
        return [
            maker.rate(one.name, one.formula, "season", one.kind, start=one.start)
            for one in self.shape
        ]


class OutOf(Distribution, Protocol):
    """Of a count out of some `trials`, whose mean share of them is `chance`."""

    def log_probability(
        self, count: np.ndarray, trials: np.ndarray, chance: Array, given: Given
    ) -> Array:
        """Of each count."""

    def above_zero(self, trials: np.ndarray, chance: Array, given: Given) -> Array:
        """The chance of each count from 1 up, along a new first axis."""
        count = np.arange(1, max(trials.max(initial=1), 1) + 1)[:, None]
        return where(
            count <= trials,
            exp(self.log_probability(np.minimum(count, trials), trials, chance, given)),
            0.0,
        )

    def chance_of_any(self, trials: np.ndarray, chance: Array, given: Given) -> Array:
        """That of a count above 0."""
        return self.above_zero(trials, chance, given).sum(0)

    def own_chance(
        self, chance: np.ndarray, given: Numbers, rng: np.random.Generator
    ) -> np.ndarray:
        """The first step of a draw: each animal's own chance this season."""
        return chance

    def draw(
        self, trials: np.ndarray, chance: np.ndarray, given: Numbers, rng: np.random.Generator
    ) -> np.ndarray:
        """The second step: its count, given that chance."""
        return rng.binomial(trials, chance)


class Law(NamedTuple):
    """A distribution as SciPy has it. `arguments` is (arguments, animals)."""

    family: "scipy.stats.rv_discrete"
    arguments: np.ndarray


class LogMass(NamedTuple):
    """The log probability of some counts, and that of a count of 0 in their place."""

    of_count: Array
    of_zero: Array


class Unbounded(Distribution, Protocol):
    """Of a count with no upper limit."""

    def log_probability(self, count: np.ndarray, mean: Array, given: Given) -> LogMass:
        """Of each count, and of none."""

    def law(self, mean: np.ndarray, given: Numbers) -> Law:
        """To draw from."""


def log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The log of the binomial coefficient."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


class Binomial(OutOf):
    """Every trial has the same chance."""

    words = "binomial"

    def log_probability(
        self, count: np.ndarray, trials: np.ndarray, chance: Array, given: Given
    ) -> Array:
        """Of each count."""
        return xlog(count, chance) + xlog(trials - count, 1 - chance) + log_choose(trials, count)

    def chance_of_any(self, trials: np.ndarray, chance: Array, given: Given) -> Array:
        """By runs of 1, 2, 4… trials, which takes few steps however many there are."""
        found: Array = np.zeros(len(trials))
        for bit in range(int(trials.max(initial=0)).bit_length()):
            found = found + (1 - found) * where(trials >> bit & 1 == 1, chance, 0.0)
            chance = chance * (2 - chance)
        return found


@dataclass(frozen=True)
class BetaBinomial(OutOf):
    """Each animal's chance in a season is beta.

    `size` turns the rate `spread` into the sum of its two shapes.
    """

    spread: ShapeRate
    size: Callable[[Array], Array]
    words = "beta-binomial"

    @property
    def shape(self) -> Sequence[ShapeRate]:
        """The spread."""
        return [self.spread]

    def log_probability(
        self, count: np.ndarray, trials: np.ndarray, chance: Array, given: Given
    ) -> Array:
        """Of each count."""
        size = self.size(given[self.spread.name])
        successes, failures = (
            log_rising(chance * size, count),
            log_rising((1 - chance) * size, trials - count),
        )
        return successes + failures - log_rising(size, trials) + log_choose(trials, count)

    def own_chance(
        self, chance: np.ndarray, given: Numbers, rng: np.random.Generator
    ) -> np.ndarray:
        """A chance of exactly 0 or 1 does not vary."""
        size, varies = np.asarray(self.size(given[self.spread.name])), (chance > 0) & (chance < 1)
        shapes = np.where(varies, [chance * size, (1 - chance) * size], 1)
        return np.where(varies, rng.beta(*shapes), chance)


class Poisson(Unbounded):
    """The variance is the mean."""

    words = "Poisson"

    def log_probability(self, count: np.ndarray, mean: Array, given: Given) -> LogMass:
        """Of each count, and of none."""
        of_zero = -mean
        return LogMass(of_zero + (xlog(count, mean) - gammaln(count + 1)), of_zero)

    def law(self, mean: np.ndarray, given: Numbers) -> Law:
        """To draw from."""
        return Law(scipy.stats.poisson, np.array([mean]))


class NegativeBinomial(Unbounded):
    """The variance is `variance_to_mean` times the mean."""

    words = "negative binomial"
    shape = (ShapeRate("variance_to_mean", "0 + state", 5, AboveOne),)

    def log_probability(self, count: np.ndarray, mean: Array, given: Given) -> LogMass:
        """Of each count, and of none."""
        ratio = given["variance_to_mean"]
        size = mean / (ratio - 1)
        of_zero = -size * log(ratio)
        return LogMass(
            of_zero + (log_rising(size, count) + xlog(count, 1 - 1 / ratio) - gammaln(count + 1)),
            of_zero,
        )

    def law(self, mean: np.ndarray, given: Numbers) -> Law:
        """To draw from."""
        ratio = given["variance_to_mean"]
        return Law(scipy.stats.nbinom, np.array([mean / (ratio - 1), 1 / ratio]))


# `counts` in a model of resightings. Each may also be chosen with zero_inflated_ before its name.
DAYS_SEEN: Mapping[str, OutOf] = {
    "binomial": Binomial(),
    "beta_binomial": BetaBinomial(
        ShapeRate("overdispersion", "1", 0.05), lambda correlation: 1 / correlation - 1
    ),
}
# `counts` and `breeder_counts` in a model of pupping.
OBSERVATIONS: Mapping[str, Unbounded] = {
    "negative_binomial": NegativeBinomial(),
    "poisson": Poisson(),
}
BREEDER_OBSERVATIONS: Mapping[str, OutOf] = {
    "beta_binomial": BetaBinomial(ShapeRate("share_shape", "1", 10, Positive), lambda size: size),
    "binomial": Binomial(),
}
