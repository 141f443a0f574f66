"""The kinds of data that the penguin model explains: two series of moult counts, and resightings of
tagged birds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from resight.engine.expression import Array
from resight.families.penguins.age_structure import Census, Population
from resight.families.penguins.m_array import MArray, Tagging
from resight.formula.predictor import Theta
from resight.formula.rates.rate import AboveOne, Positive, Rate, RateInfo
from resight.model.build_context import RateMaker
from resight.model.layout import Numbers


class Source(Protocol):
    """One array of data.

    Its cells that are `used` are the units of the likelihood, and have `labels`.
    """

    @property
    def observed(self) -> np.ndarray:
        """The real values."""

    @property
    def used(self) -> np.ndarray:
        """Which cells count."""

    @property
    def labels(self) -> list[str]:
        """A name for each of those."""

    def terms(self, theta: Theta, census: Census, values: np.ndarray) -> Array:
        """The log-likelihood of each cell that is used."""

    def chi_square(self, theta: Numbers, census: Census, values: np.ndarray) -> float:
        """How far these values are from those expected."""

    def draw(self, theta: Numbers, census: Census, rng: np.random.Generator) -> np.ndarray:
        """Simulated values."""


@dataclass(frozen=True)
class MoultCounts(Source):
    """`logs` by season, with NaN in a gap.

    They are normal about what the census gives as `expected`.
    """

    name: str
    seasons: np.ndarray
    logs: np.ndarray
    sd: float
    expected: Callable[[Census], Array]

    @property
    def observed(self) -> np.ndarray:
        """The logs."""
        return self.logs

    @property
    def used(self) -> np.ndarray:
        """The seasons with a count."""
        return ~np.isnan(self.logs)

    @property
    def labels(self) -> list[str]:
        """By season."""
        return [f"{self.name} {season}" for season in self.seasons[self.used]]

    def terms(self, theta: Theta, census: Census, values: np.ndarray) -> Array:
        """Normal densities."""
        z = (self.expected(census)[self.used] - values[self.used]) / self.sd
        return z * z * -0.5 - np.log(self.sd * np.sqrt(2 * np.pi))

    def chi_square(self, theta: Numbers, census: Census, values: np.ndarray) -> float:
        """The sum of squares, in standard deviations."""
        return float(np.nansum((values - np.asarray(self.expected(census))) ** 2) / self.sd**2)

    def draw(self, theta: Numbers, census: Census, rng: np.random.Generator) -> np.ndarray:
        """With the real gaps."""
        return np.where(self.used, rng.normal(np.asarray(self.expected(census)), self.sd), np.nan)


@dataclass(frozen=True)
class Resightings(Source):
    """An m-array.

    Its `dispersion` is a rate; or a given D², by which its quasi-likelihood is then divided.
    """

    m_array: MArray
    population: Population
    resighting: Rate
    tagged: Rate
    dispersion: Rate | float

    @classmethod
    def of(
        cls, maker: RateMaker, m_array: MArray, population: Population, weight: float | None
    ) -> Resightings:
        """With the given D² as its `weight`, or else with D² to be estimated."""
        traits, enough = RateInfo(title="Resighting probability"), 4 * m_array.counts[0].sum() + 10
        resighting = maker.rate("resighting", "0 + season", "season", start=0.15, info=traits)
        tagged = maker.rate("tagged", "1", "season", Positive, start=enough, prior="Normal(8, 4)")
        dispersion = weight or maker.rate(
            "dispersion", "1", "season", AboveOne, start=5, prior="Normal(1, 1.5)"
        )
        return cls(m_array, population, resighting, tagged, dispersion)

    @property
    def rates(self) -> list[Rate]:
        """In the order of their parameters."""
        return [
            rate
            for rate in (self.resighting, self.tagged, self.dispersion)
            if isinstance(rate, Rate)
        ]

    @property
    def observed(self) -> np.ndarray:
        """The counts."""
        return self.m_array.counts

    @property
    def used(self) -> np.ndarray:
        """The cells of the rows that are kept."""
        return self.m_array.kept

    @property
    def labels(self) -> list[str]:
        """By the two seasons."""
        return self.m_array.labels

    def tagging(self, theta: Theta) -> Tagging:
        """The rates in the m-array's own seasons."""
        value, seasons = self.population.value, self.m_array.seasons
        survival = value(self.population.survival, theta, seasons[:-1])
        return Tagging(
            survival, value(self.resighting, theta, seasons[1:]), value(self.tagged, theta)
        )

    def expected(self, theta: Theta) -> Array:
        """The real m-array's expected counts."""
        return self.m_array.expected(self.observed, self.tagging(theta))

    def terms(self, theta: Theta, census: Census, values: np.ndarray) -> Array:
        """The likelihood, or the weighted quasi-likelihood."""
        rates = self.tagging(theta)
        if isinstance(self.dispersion, Rate):
            return self.m_array.log_likelihood(
                values, rates, self.population.value(self.dispersion, theta)
            )
        return self.m_array.quasi_log_likelihood(values, rates) / self.dispersion

    def chi_square(self, theta: Numbers, census: Census, values: np.ndarray) -> float:
        """Pearson's."""
        return float(self.m_array.pearson(values, self.tagging(theta)).sum())

    def draw(self, theta: Numbers, census: Census, rng: np.random.Generator) -> np.ndarray:
        """A whole m-array."""
        spread = self.dispersion
        if isinstance(spread, Rate):
            spread = np.asarray(self.population.value(spread, theta)).item()
        return self.m_array.simulate(self.tagging(theta), spread, rng)
