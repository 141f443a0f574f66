"""The resightings of tagged birds in the penguin model, which are an m-array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.families.penguins.age_structure import Population
from resight.families.penguins.m_array import MArray, TaggingRates
from resight.formula.links.log import LOG, LOG_ABOVE_ONE
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo
from resight.model.build_context import RateMaker
from resight.model.descriptions.description import Description
from resight.model.descriptions.figure_kinds import Returns
from resight.model.descriptions.predictive_checks import Discrepancy, Misfits
from resight.model.evidence_data import EvidenceRecord
from resight.model.protocols.evidence import Evidence


@dataclass(frozen=True)
class Resightings(Evidence):
    """An over-dispersed `m_array` of birds from a `population`.

    Attributes
    ----------
    tagged
        The number of birds that were tagged, which is not known.
    dispersion
        D², as a rate to be estimated. Or it is a given number, and the m-array then has a
        quasi-likelihood that is divided by it.
    """

    m_array: MArray
    population: Population
    resighting: Rate
    tagged: Rate
    dispersion: Rate | float

    @classmethod
    def make(
        cls, maker: RateMaker, m_array: MArray, population: Population, dispersion: float | None
    ) -> Resightings:
        """Make the part with a given D², or else with one that is estimated."""
        info = RateInfo(title="Resighting probability")
        resighting = maker.rate("resighting", "0 + season", "season", start=0.15, info=info)
        resighting = resighting.bind(population.cells(m_array.seasons[1:]))
        surely_enough = 4 * m_array.counts[0].sum() + 10
        tagged = maker.rate(
            "tagged", "1", "season", link=LOG, start=surely_enough, prior="Normal(8, 4)"
        )
        tagged = tagged.bind(population.constant_cell)
        if dispersion is not None:
            return cls(m_array, population, resighting, tagged, dispersion)
        rate = maker.rate(
            "dispersion", "1", "season", link=LOG_ABOVE_ONE, start=5, prior="Normal(1, 1.5)"
        )
        return cls(m_array, population, resighting, tagged, rate.bind(population.constant_cell))

    def rates(self) -> Sequence[Rate]:
        """Return resighting, the number tagged, and any D² that is estimated."""
        if isinstance(self.dispersion, Rate):
            return [self.resighting, self.tagged, self.dispersion]
        return [self.resighting, self.tagged]

    def subject(self) -> str:
        """Name the data."""
        return "m-array"

    def observed(self) -> np.ndarray:
        """Return the counts."""
        return self.m_array.counts

    def is_used(self) -> np.ndarray:
        """Return the cells of the rows that are kept."""
        return self.m_array.is_kept

    def labels(self) -> list[str]:
        """Name each cell by its two seasons."""
        seasons = self.m_array.seasons
        cells = np.argwhere(self.m_array.is_kept)
        return [f"m_array {seasons[row]}, {seasons[column + 1]}" for row, column in cells]

    def tagging_rates(self, theta: Theta) -> TaggingRates:
        """Return the rates in the m-array's own seasons."""
        population = self.population
        seasons = self.m_array.seasons
        return TaggingRates(
            survival=population.survival(theta, population.cells(seasons[:-1])),
            resighting=self.resighting(theta, population.cells(seasons[1:])),
            tagged=self.tagged(theta, population.constant_cell),
        )

    def expected(self, theta: Theta) -> Array:
        """Return the expected counts of the real m-array."""
        return self.m_array.expected(self.m_array.counts, self.tagging_rates(theta))

    def log_likelihood(self, theta: Theta, values: np.ndarray) -> Array:
        """Return each cell's log-likelihood, or its weighted quasi-likelihood."""
        rates = self.tagging_rates(theta)
        if isinstance(self.dispersion, Rate):
            dispersion = self.dispersion(theta, self.population.constant_cell)
            return self.m_array.log_likelihood(values, rates, dispersion)
        return self.m_array.quasi_log_likelihood(values, rates) / self.dispersion

    def draw(self, theta: NumericTheta, rng: np.random.Generator) -> np.ndarray:
        """Draw a whole m-array."""
        dispersion = self.dispersion
        if isinstance(dispersion, Rate):
            dispersion = np.asarray(dispersion(theta, self.population.constant_cell)).item()
        return self.m_array.simulate(self.tagging_rates(theta), dispersion, rng)

    def as_tables(self, values: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return the table `m_array`."""
        return {"m_array": self.m_array.as_table(values)}

    def describe(self) -> Description:
        """Return the m-array's sentence, check and figure."""
        m_array = self.m_array
        distribution = "Poisson" if m_array.kind == "poisson" else "multinomial"
        spread = "a quasi-likelihood weighted by 1 / D²"
        if isinstance(self.dispersion, Rate):
            spread = "variance D² times that distribution's"
        sentence = f"The m-array was over-dispersed {distribution}, with {spread}"
        dropped = self.population.settings.drop_last_seen
        if dropped:
            sentence += f", leaving out birds last seen in {', '.join(map(str, dropped))}"
        advice = (
            "The m-array departs from the model. Plot it, and try drop_last_seen for a row that "
            "stands out."
        )
        figure = Returns(m_array.seasons, m_array.counts, m_array.is_kept.any(1), self.expected)
        return Description(
            methods=[f"{sentence}."],
            checks={"m_array": Discrepancy("Chi-square", advice, self._chi_squares)},
            figures={"m_array": figure},
            tables=["m_array"],
        )

    def _chi_squares(
        self, theta: NumericTheta, replicate: EvidenceRecord, rng: np.random.Generator
    ) -> Misfits:
        """Return Pearson's χ² for the real m-array, and for a replicate."""
        rates = self.tagging_rates(theta)
        real = self.m_array.squared_residuals(self.m_array.counts, rates)
        replicated = self.m_array.squared_residuals(replicate[self.subject()], rates)
        return Misfits(float(real.sum()), float(replicated.sum()))
