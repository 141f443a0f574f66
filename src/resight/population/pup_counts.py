"""Pup counts joined to the breeding model: the same rates, season by season, must also explain the counts."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import stats

from resight.checks.statistics import Discrepancy, of_histories, statistics
from resight.data.consistency import column
from resight.data.study import Study
from resight.errors import InputError, listing
from resight.formula.predictor import Theta
from resight.formula.priors import POSITIVE
from resight.formula.rates import Positive, Rate
from resight.formula.settings import RateSettings
from resight.formula.values import resolve
from resight.hmm.expression import Array, exp, log, stack
from resight.population.life import Life
from resight.population.penguins import refuse_zeros
from resight.tower.breeding import BreedingModel, BreedingSettings
from resight.tower.model import Derived, SamplerSettings

_SETTLING = 50  # typical seasons run before the study, to bring the population near its stable structure
_CONFLICT = 0.01


class PupCountSettings(BreedingSettings):
    female_share: float = Field(default=0.5, gt=0, le=1)
    survival_to_tagging: float = Field(default=1.0, gt=0, le=1)
    initial_pups: RateSettings | None = None
    count_error: RateSettings | None = None


class PupCountModel(BreedingModel):
    """A `BreedingModel` whose study also has `counts` of `pups`, which are lognormal about the number of breeders.

    Its further settings are `female_share` and `survival_to_tagging`. It warns when the two sources disagree.
    """

    _family = "pup_counts"
    _Settings = PupCountSettings

    def _describe(self) -> list[Rate]:
        counts, seasons = self.study.counts, self._occasions.seasons
        if counts is None or column(counts, "pups").count() < 3:
            raise InputError("This model needs a table counts, with season and pups, for at least three seasons.")
        refuse_zeros(counts, ["pups"])
        self._pups = counts.set_index("season")["pups"].dropna()
        if not self._pups.index.isin(seasons).all():
            raise InputError(
                f"counts has pups outside {seasons[0]} to {seasons[-1]}, where there are no rates. Leave those seasons out."
            )
        self._at = self._pups.index.to_numpy() - seasons[0]
        return super()._describe() + [
            self._new("initial_pups", "1", "season", Positive, start=self._pups.iloc[0], prior="Normal(6, 4)"),
            self._new("count_error", "1", "season", Positive, start=0.1, prior="Normal(-2.3, 0.7)"),
        ]

    @cached_property
    def _seasons(self) -> tuple[Life, Any, list[Any]]:
        daughters = self._settings.female_share * self._settings.survival_to_tagging
        life = Life(self, daughters, None, {}, plain=self._settings.conventions == 1)
        return life, life.rates(), [life.rates(int(season)) for season in self._occasions.seasons[: self._at[-1]]]

    def _constant(self, theta: Theta, name: str) -> Array:
        return self._rates[name](theta, pd.DataFrame({"season": pd.Categorical(self._occasions.seasons[:1])}))

    def _log_pups(self, theta: Theta) -> Array:
        """In each season counted. `initial_pups` is the number expected in the first of them."""
        life, typical, by_season = self._seasons
        resting = life.older(0 * life.newborn, life.newborn)
        numbers = 0.8 ** life.ages[:, None] * np.where(life.ages[:, None] == 0, life.newborn, resting)
        rates = typical(theta)
        for _ in range(_SETTLING):
            numbers = life.advance(numbers, *rates)
        pups = [numbers[..., 0, :].sum(-1)]
        for season in by_season:
            numbers = life.advance(numbers, *season(theta))
            pups.append(numbers[..., 0, :].sum(-1))
        logs = log(stack(pups)[..., self._at])
        return logs - logs[..., :1] + log(self._constant(theta, "initial_pups"))

    def _residuals(self, theta: Theta) -> Array:
        return (np.log(self._pups.to_numpy()) - self._log_pups(theta)) / self._constant(theta, "count_error")

    def _other_log_likelihood(self, theta: Any) -> Array:
        z = self._residuals(theta)
        return z * z * -0.5 - log(self._constant(theta, "count_error")) - np.log(2 * np.pi) / 2

    def simulate(self, parameters: Any, seed: Any = None) -> Study:
        rng = np.random.default_rng(seed)
        theta = resolve(self._rates, parameters, rng)
        pups = np.maximum(np.round(rng.lognormal(self._log_pups(theta), self._constant(theta, "count_error"))), 1)
        return super().simulate(theta, rng).replace(counts=pd.DataFrame({"season": self._pups.index, "pups": pups}))

    def _doubts(self, result: Any) -> list[str]:
        return self._left_out_of_the_counts() + self._conflict()

    def _left_out_of_the_counts(self) -> list[str]:
        life = self._seasons[0]
        effects = life.roots | {"animal" for rate in life.vital if rate.individual}
        if life.plain and (left_out := effects - {*life.carried, "season", "cohort"}):
            return [
                f"As in every fit of format 1, the expected pups leave out the random effects of {listing(sorted(left_out))}, "
                "which biases the joint estimates. Make the model again and refit."
            ]
        return []

    def _conflict(self) -> list[str]:
        """Set the trend of the counts against the trend that the tagged animals predict, when fitted alone."""
        from resight.inference.fit import Fit
        from resight.inference.sampling import sample

        alone = Fit(
            self,
            sample(self._with_terms(self._terms), SamplerSettings(draws=400, tune=300, chains=2), 0, 2, progress=False),
        )
        expected, counted = self._log_pups(self._split(alone._thinned(800))), np.log(self._pups.to_numpy())
        predicted, (trend, *_) = np.polyfit(self._at, expected.T, 1)[0], stats.linregress(self._at, counted)
        # Each draw leaves residuals, whose scatter about their own line gives the error of their trend.
        gaps = [stats.linregress(self._at, residuals) for residuals in counted - expected]
        above = np.mean([stats.t.cdf(gap.slope / max(gap.stderr, 1e-9), len(self._at) - 2) for gap in gaps])
        low, high = np.expm1(np.quantile(predicted, [0.025, 0.975]))
        message = (
            f"The pup counts and the tagged animals disagree (p = {2 * min(above, 1 - above):.3f}). The counts change by "
            f"{np.expm1(trend):+.1%} a year, while the tagged animals alone predict {low:+.1%} to {high:+.1%}. The joint estimates are a "
            "compromise, so do not use them. Check survival_to_tagging, the definition of a breeder, and whether animals move in or out."
        )
        return [message] * bool(2 * min(above, 1 - above) < _CONFLICT)

    def _derived(self) -> dict[str, Derived]:
        return {
            "pups": Derived(lambda theta: exp(self._log_pups(theta)), POSITIVE, "season", self._pups.index.tolist())
        }

    def _data(self) -> dict[str, Any]:
        return super()._data() | {"pup counts": self._pups.to_numpy()}

    def _methods(self) -> list[str]:
        settings = self._settings
        return super()._methods() + [
            f"Pup counts in {len(self._pups)} seasons joined the likelihood, as lognormal about the pups of a population with the same "
            f"rates, begun at its stable structure (female share {settings.female_share}, survival to tagging {settings.survival_to_tagging})."
        ]


@statistics.register
def _(model: PupCountModel) -> dict[str, Any]:
    def runs(x: np.ndarray, _: Any, rng: np.random.Generator) -> tuple[float, float]:
        real, replicate = (
            z[1:] @ z[:-1] / (z @ z) for z in (model._residuals(model._split(x)), rng.normal(size=len(model._at)))
        )
        return float(real), float(replicate)

    advice = "The pup counts run above or below the model for seasons on end. Check survival_to_tagging, or add (1 | season) to breeding."
    return of_histories(model) | {"pup_counts": Discrepancy(runs, "Autocorrelation of residuals", advice)}
