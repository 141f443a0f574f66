"""The distributions of counts, for every family.

To add one, write its class here and give it a name in a table at the foot. The settings that choose
a distribution take their names from those tables.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import scipy  # whose `stats` is slow to load, and so is left to load on first use
from scipy.special import gammaln

from resight.engine.expression import Array, exp, log, log_rising, where, xlog
from resight.formula.links.link import Link
from resight.formula.links.log import LOG, LOG_ABOVE_ONE
from resight.formula.links.logit import LOGIT
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.rate import Rate
from resight.model.build_context import RateMaker
from resight.model.protocols.observations import Quantities


class ShapeRate(NamedTuple):
    """A rate that a distribution needs beyond its mean. It is `given` to the methods by its name."""

    name: str
    formula: str
    start: float
    link: Link = LOGIT


class CountDistribution:
    """A distribution of counts, with its name in a sentence."""

    words: ClassVar[str]

    @property
    def shape_rates(self) -> Sequence[ShapeRate]:
        """The rates that the distribution needs beyond its mean."""
        return ()

    def make_rates(self, build: RateMaker) -> list[Rate]:
        """Make the shape rates for one model."""
        rates = []
        for name, formula, start, link in self.shape_rates:
            rates.append(build.rate(name, formula, "season", link=link, start=start))
        return rates


class OutOfTrials(CountDistribution, ABC):
    """The distribution of a count out of some `trials`, whose mean share of them is `chance`."""

    @abstractmethod
    def log_probability(
        self, count: np.ndarray, trials: np.ndarray, chance: Array, given: Quantities
    ) -> Array:
        """Return the log probability of each count."""

    def chances_above_zero(self, trials: np.ndarray, chance: Array, given: Quantities) -> Array:
        """Return the chance of each count from 1 up, along a new first axis."""
        greatest = trials.max(initial=1)
        count = np.arange(1, greatest + 1)[:, None]
        log_chances = self.log_probability(np.minimum(count, trials), trials, chance, given)
        return where(count <= trials, exp(log_chances), 0.0)

    def chance_of_any(self, trials: np.ndarray, chance: Array, given: Quantities) -> Array:
        """Return the chance of a count above 0."""
        return self.chances_above_zero(trials, chance, given).sum(0)

    def draw_own_chance(
        self, chance: np.ndarray, given: NumericTheta, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw each animal's own chance this season, which is the first step in drawing its count."""
        return chance

    def draw(
        self, trials: np.ndarray, chance: np.ndarray, given: NumericTheta, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw each animal's count, given its own chance."""
        return rng.binomial(trials, chance)


class ScipyLaw(NamedTuple):
    """A distribution as SciPy has it. `arguments` is of shape (arguments, animals)."""

    family: "scipy.stats.rv_discrete"
    arguments: np.ndarray


class LogMass(NamedTuple):
    """The log probability of some counts, and that of a count of 0 in the place of each."""

    of_count: Array
    of_zero: Array


class Unbounded(CountDistribution, ABC):
    """The distribution of a count that has no upper limit."""

    @abstractmethod
    def log_probability(self, count: np.ndarray, mean: Array, given: Quantities) -> LogMass:
        """Return the log probability of each count, and of a count of 0."""

    @abstractmethod
    def scipy_law(self, mean: np.ndarray, given: NumericTheta) -> ScipyLaw:
        """Return the distribution for each animal, to draw from."""


def log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the log of the binomial coefficient."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


class Binomial(OutOfTrials):
    """The binomial distribution, in which every trial has the same chance."""

    words = "binomial"

    def log_probability(
        self, count: np.ndarray, trials: np.ndarray, chance: Array, given: Quantities
    ) -> Array:
        """Return the log probability of each count."""
        of_successes = xlog(count, chance)
        of_failures = xlog(trials - count, 1 - chance)
        return of_successes + of_failures + log_choose(trials, count)

    def chance_of_any(self, trials: np.ndarray, chance: Array, given: Quantities) -> Array:
        """Return the chance of a count above 0, by runs of 1, 2, 4… trials, which takes few steps."""
        so_far: Array = np.zeros(len(trials))
        in_run = chance
        for bit in range(int(trials.max(initial=0)).bit_length()):
            has_run = (trials >> bit) & 1 == 1
            so_far = so_far + (1 - so_far) * where(has_run, in_run, 0.0)
            in_run = in_run * (2 - in_run)
        return so_far


@dataclass(frozen=True)
class BetaBinomial(OutOfTrials):
    """The beta-binomial distribution, in which each animal's chance in a season is beta.

    `concentration` turns the rate `spread` into the sum of that beta's two shapes.
    """

    spread: ShapeRate
    concentration: Callable[[Array], Array]

    words = "beta-binomial"

    @property
    def shape_rates(self) -> Sequence[ShapeRate]:
        """The rate that sets the spread."""
        return [self.spread]

    def log_probability(
        self, count: np.ndarray, trials: np.ndarray, chance: Array, given: Quantities
    ) -> Array:
        """Return the log probability of each count."""
        concentration = self.concentration(given[self.spread.name])
        of_successes = log_rising(chance * concentration, count)
        of_failures = log_rising((1 - chance) * concentration, trials - count)
        normaliser = log_rising(concentration, trials)
        return of_successes + of_failures - normaliser + log_choose(trials, count)

    def draw_own_chance(
        self, chance: np.ndarray, given: NumericTheta, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw each animal's own chance this season. A chance of exactly 0 or 1 does not vary."""
        concentration = np.asarray(self.concentration(given[self.spread.name]))
        varies = (chance > 0) & (chance < 1)
        alpha = np.where(varies, chance * concentration, 1)
        beta = np.where(varies, (1 - chance) * concentration, 1)
        return np.where(varies, rng.beta(alpha, beta), chance)


class Poisson(Unbounded):
    """The Poisson distribution, whose variance is its mean."""

    words = "Poisson"

    def log_probability(self, count: np.ndarray, mean: Array, given: Quantities) -> LogMass:
        """Return the log probability of each count, and of a count of 0."""
        of_zero = -mean
        beyond_zero = xlog(count, mean) - gammaln(count + 1)
        return LogMass(of_zero + beyond_zero, of_zero)

    def scipy_law(self, mean: np.ndarray, given: NumericTheta) -> ScipyLaw:
        """Return the distribution for each animal, to draw from."""
        return ScipyLaw(scipy.stats.poisson, np.array([mean]))


class NegativeBinomial(Unbounded):
    """The negative binomial distribution whose variance is `variance_to_mean` times its mean."""

    words = "negative binomial"

    @property
    def shape_rates(self) -> Sequence[ShapeRate]:
        """The ratio of the variance to the mean."""
        return [ShapeRate("variance_to_mean", "0 + state", 5, LOG_ABOVE_ONE)]

    def log_probability(self, count: np.ndarray, mean: Array, given: Quantities) -> LogMass:
        """Return the log probability of each count, and of a count of 0."""
        ratio = given["variance_to_mean"]
        size = mean / (ratio - 1)
        of_zero = -size * log(ratio)
        beyond_zero = log_rising(size, count) + xlog(count, 1 - 1 / ratio) - gammaln(count + 1)
        return LogMass(of_zero + beyond_zero, of_zero)

    def scipy_law(self, mean: np.ndarray, given: NumericTheta) -> ScipyLaw:
        """Return the distribution for each animal, to draw from."""
        ratio = given["variance_to_mean"]
        size = mean / (ratio - 1)
        return ScipyLaw(scipy.stats.nbinom, np.array([size, 1 / ratio]))


# The setting `counts` in a model of resightings. Each may also have zero_inflated_ before its name.
DAYS_SEEN: Mapping[str, OutOfTrials] = {
    "binomial": Binomial(),
    "beta_binomial": BetaBinomial(
        spread=ShapeRate("overdispersion", "1", 0.05),
        concentration=lambda correlation: 1 / correlation - 1,
    ),
}
# The settings `counts` and `breeder_counts` in a model of pupping.
OBSERVATIONS: Mapping[str, Unbounded] = {
    "negative_binomial": NegativeBinomial(),
    "poisson": Poisson(),
}
BREEDER_OBSERVATIONS: Mapping[str, OutOfTrials] = {
    "beta_binomial": BetaBinomial(
        spread=ShapeRate("share_shape", "1", 10, LOG),
        concentration=lambda shape: shape,
    ),
    "binomial": Binomial(),
}
