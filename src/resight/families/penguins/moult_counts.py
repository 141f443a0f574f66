"""The moult counts of the penguin model: of adults, and of the share of juveniles."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.families.penguins.age_structure import Population
from resight.formula.priors.prior import NumericTheta, Theta
from resight.model.descriptions.description import Description
from resight.model.descriptions.figure_kinds import Series
from resight.model.descriptions.predictive_checks import Discrepancy, Misfits
from resight.model.evidence_data import EvidenceRecord
from resight.model.protocols.evidence import Evidence

ADULTS = 0  # the rows of the values
JUVENILE_SHARE = 1

_MAX_SIMULATED_SHARE = 0.99
_ADULTS_STRAY = (
    "The counts of adults stray further than count_sd allows. Raise it, or free survival."
)
_SHARES_STRAY = (
    "The juvenile shares stray further than juvenile_sd allows. Raise it, or residual_sd."
)


@dataclass(frozen=True)
class MoultCounts(Evidence):
    """Two series whose `logs` are normal about the population's, with known standard deviations.

    `logs` is of shape (2, seasons), with NaN in a gap. `table` is the study's table `counts`.
    """

    population: Population
    logs: np.ndarray
    table: pd.DataFrame

    def subject(self) -> str:
        """Name the data."""
        return "moult counts"

    def observed(self) -> np.ndarray:
        """Return the logs of the adult females, and of the juvenile share."""
        return self.logs

    def labels(self) -> list[str]:
        """Name each value by its series and its season."""
        labels = []
        for series, is_counted in zip(["adults", "share"], self.is_used(), strict=True):
            labels += [f"{series} {season}" for season in self.population.seasons[is_counted]]
        return labels

    def log_likelihood(self, theta: Theta, values: np.ndarray) -> Array:
        """Return the normal log density of each value that is used."""
        is_used = self.is_used()
        sd = np.broadcast_to(self._sd, is_used.shape)[is_used]
        residual = (self._expected(theta)[is_used] - values[is_used]) / sd
        return residual * residual * -0.5 - np.log(sd * np.sqrt(2 * np.pi))

    def draw(self, theta: NumericTheta, rng: np.random.Generator) -> np.ndarray:
        """Draw both series, with the real gaps."""
        drawn = rng.normal(np.asarray(self._expected(theta)), self._sd)
        return np.where(self.is_used(), drawn, np.nan)

    def as_tables(self, values: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return the table `counts`, with at least one whole bird in each cell.

        The real m-array is dropped, unless a later source gives a simulated one.
        """
        adults = np.exp(values[ADULTS]) / self.population.settings.female_share
        share = np.minimum(np.exp(values[JUVENILE_SHARE]), _MAX_SIMULATED_SHARE)
        juveniles = adults * share / (1 - share)
        time = self.table["season"] - self.population.seasons[0]
        counts = self.table.assign(
            adults=np.maximum(adults.round(), 1)[time],
            juveniles=np.maximum(juveniles.round(), 1)[time],
        )
        return {"counts": counts, "m_array": None}

    def describe(self) -> Description:
        """Return a check and a figure for each series."""
        checks = {"adult_counts": self._check(ADULTS, _ADULTS_STRAY)}
        if self.is_used()[JUVENILE_SHARE].any():
            checks["juvenile_share"] = self._check(JUVENILE_SHARE, _SHARES_STRAY)
        adults, share = np.exp(self.logs)
        figures = {
            "adult_counts": Series("adult_females", "Adult females", adults),
            "juvenile_share": Series("juvenile_share", "Juvenile share", share),
        }
        return Description(checks=checks, figures=figures, tables=["counts"])

    @property
    def _sd(self) -> np.ndarray:
        """The standard deviation of each series, of shape (2, 1)."""
        settings = self.population.settings
        return np.array([[settings.count_sd], [settings.juvenile_sd]])

    def _expected(self, theta: Theta) -> Array:
        return stack(list(self.population.moult(theta)), -2)

    def _check(self, series: int, advice: str) -> Discrepancy:
        return Discrepancy("Chi-square", advice, partial(self._chi_squares, series))

    def _chi_squares(
        self, series: int, theta: NumericTheta, replicate: EvidenceRecord, rng: np.random.Generator
    ) -> Misfits:
        """Return the sum of squared standardised residuals of a series, real and replicated."""
        expected = np.asarray(self._expected(theta))

        def chi_square(values: np.ndarray) -> float:
            residuals = (values - expected) / self._sd
            return float(np.nansum(residuals[series] ** 2))

        return Misfits(chi_square(self.logs), chi_square(replicate[self.subject()]))
