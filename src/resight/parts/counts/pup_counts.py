"""Counts of pups, which the tagged animals' rates must also explain, season by season."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # whose `stats` is slow to load, and so is left to load on first use

from resight.engine.expression import Array, exp, log, stack, where
from resight.engine.program import Program
from resight.errors import InputError, listing
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import POSITIVE
from resight.formula.rates.rate import Positive, Rate
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms
from resight.model.demography.life_cycle import Life
from resight.model.demography.schedule import Schedule
from resight.model.demography.vital_rates import Vitals
from resight.model.description import Derived, Description, Discrepancy, Misfits, Series
from resight.model.layout import Layout, Numbers, Unknowns
from resight.model.predict.rate_set import Rates
from resight.model.protocols import Evidence
from resight.parts.counts.lognormal import refuse_zeros
from resight.study.consistency import column

# typical seasons run before the study, to bring the population near its stable structure
_SETTLING = 50
_CONFLICT = 0.01  # the p below which the two sources disagree


@dataclass(frozen=True)
class PupCounts(Evidence):
    """The `pups` counted, by season, are lognormal about those of a population that lives the
    `life`.

    `initial_pups` is the number expected in the first season counted, and `count_error` the sd of a
    log count.
    """

    pups: pd.Series
    life: Life
    female_share: float
    survival_to_tagging: float
    initial_pups: Rate
    count_error: Rate

    @classmethod
    def of(
        cls,
        build: BuildContext,
        vitals: Vitals | None,
        female_share: float,
        survival_to_tagging: float,
    ) -> PupCounts:
        """From the study's table `counts`."""
        counts, seasons = build.study.get("counts"), build.occasions.seasons
        if counts is None or column(counts, "pups").count() < 3:
            raise InputError(
                "This model needs a table counts, with season and pups, for at least three seasons."
            )
        refuse_zeros(counts, ["pups"])
        pups = counts.set_index("season")["pups"].dropna()
        if not pups.index.isin(seasons).all():
            span = f"{seasons[0]} to {seasons[-1]}"
            raise InputError(
                f"counts has pups outside {span}, where there are no rates. Leave those seasons "
                "out."
            )
        life = Life.of(
            vitals,
            female_share * survival_to_tagging,
            None,
            {},
            plain=build.settings.conventions == 1,
        )
        initial = build.rate(
            "initial_pups", "1", "season", Positive, start=pups.iloc[0], prior="Normal(6, 4)"
        )
        error = build.rate(
            "count_error", "1", "season", Positive, start=0.1, prior="Normal(-2.3, 0.7)"
        )
        return cls(pups, life, female_share, survival_to_tagging, initial, error)

    def rates(self) -> Sequence[Rate]:
        """Its own two."""
        return [self.initial_pups, self.count_error]

    def subject(self) -> str:
        """What they are."""
        return "pup counts"

    @property
    def _seasons(self) -> np.ndarray:
        return self.life.vitals.occasions.seasons

    @property
    def _time(self) -> np.ndarray:
        """Each count's place in the seasons."""
        return self.pups.index.to_numpy() - self._seasons[0]

    @cached_property
    def _schedules(self) -> list[Schedule]:
        """That of a typical season, and then that of each season up to the last count."""
        return [
            Schedule.of(self.life, season)
            for season in [None, *self._seasons[: self._time[-1]].tolist()]
        ]

    def _constant(self, rate: Rate, theta: Theta) -> Array:
        return rate(theta, pd.DataFrame({"season": pd.Categorical(self._seasons[:1])}))

    def _log_expected(self, theta: Theta) -> Array:
        """In each season counted."""
        life, (typical, *by_season) = self.life, self._schedules
        ages, steady = life.ages[:, None], typical.typical(theta)
        pups = steady.newborn[..., None, :]
        resting = life.older(pups * 0.0, pups, steady.changes[..., :1, :, :])
        # a rough start, soon forgotten
        numbers: Array = 0.8**ages * where(ages == 0, pups, resting)
        for _ in range(_SETTLING):
            numbers = life.advance(numbers, steady)
        born = [numbers[..., 0, :].sum(-1)]
        for season in by_season:
            numbers = life.advance(numbers, season.typical(theta))
            born.append(numbers[..., 0, :].sum(-1))
        logs = log(stack(born)[..., self._time])
        return logs - logs[..., :1] + log(self._constant(self.initial_pups, theta))

    def _residuals(self, theta: Theta) -> Array:
        return (np.log(self.pups.to_numpy()) - self._log_expected(theta)) / self._constant(
            self.count_error, theta
        )

    def terms(self, theta: Theta) -> Array:
        """The normal density of each log count."""
        z = self._residuals(theta)
        return z * z * -0.5 - log(self._constant(self.count_error, theta)) - np.log(2 * np.pi) / 2

    def simulate(self, theta: Numbers, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Whole numbers of pups, in the seasons that were counted."""
        drawn = rng.lognormal(
            np.asarray(self._log_expected(theta)),
            np.asarray(self._constant(self.count_error, theta)),
        )
        return {
            "counts": pd.DataFrame(
                {"season": self.pups.index, "pups": np.maximum(np.round(drawn), 1)}
            )
        }

    def conflicts(self, alone: Numbers) -> list[str]:
        """Set the trend of the counts against the trend that the tagged animals predict."""
        time, counted, expected = (
            self._time,
            np.log(self.pups.to_numpy()),
            np.asarray(self._log_expected(alone)),
        )
        # Each draw leaves residuals, whose scatter about their own line gives the error of their
        # trend.
        gaps = [scipy.stats.linregress(time, residuals) for residuals in counted - expected]
        above = np.mean(
            [scipy.stats.t.cdf(gap.slope / max(gap.stderr, 1e-9), len(time) - 2) for gap in gaps]
        )
        p_value = 2 * min(above, 1 - above)
        if not p_value < _CONFLICT:
            return []
        trend = np.expm1(scipy.stats.linregress(time, counted).slope)
        low, high = np.expm1(np.quantile(np.polyfit(time, expected.T, 1)[0], [0.025, 0.975]))
        return [
            f"The pup counts and the tagged animals disagree (p = {p_value:.3f}). The counts "
            f"change by {trend:+.1%} a year, while the tagged animals alone predict {low:+.1%} to "
            f"{high:+.1%}. The joint estimates are a compromise, so do not use them. Check "
            "survival_to_tagging, the definition of a breeder, and whether animals move in or out."
        ]

    def derived(self, rates: Rates) -> dict[str, Derived]:
        """The pups expected."""
        seasons = self.pups.index.tolist()
        return {
            "pups": Derived(
                lambda theta: exp(self._log_expected(theta)), POSITIVE, "season", seasons
            )
        }

    def describe(self) -> Description:
        """Their sentence, check and figure."""
        sentence = (
            f"Pup counts in {len(self.pups)} seasons joined the likelihood, as lognormal about "
            "the pups of a population with the same rates, begun at its stable structure (female "
            f"share {self.female_share}, survival to tagging {self.survival_to_tagging})."
        )
        advice = (
            "The pup counts run above or below the model for seasons on end. Check "
            "survival_to_tagging."
        )
        cures = add_terms(["(1 | season)", "season"], "breeding")
        return Description(
            methods=[sentence],
            doubts=self._left_out(),
            checks={
                "pup_counts": Discrepancy("Autocorrelation of residuals", advice, self._runs, cures)
            },
            figures={"pup_counts": Series("pups", "Pups born", self.pups.to_numpy())},
            data={"pup counts": self.pups.to_numpy()},
            tables=["counts"],
        )

    @cached_property
    def _quick_residuals(self) -> tuple[Layout, Program]:
        """The residuals as a program, since a check may need them for thousands of draws."""
        rates = [*self.life.sources, *self.rates()]
        layout = Layout.of(rates)
        theta = Unknowns(rates)
        return layout, Program(layout.join(theta), theta.tape.lift(self._residuals(theta)))

    def _runs(self, theta: Numbers, replicate: object, rng: np.random.Generator) -> Misfits:
        def autocorrelation(z: np.ndarray) -> float:
            return float(z[1:] @ z[:-1] / (z @ z))

        layout, residuals = self._quick_residuals
        real = residuals(layout.join(theta))
        return Misfits(autocorrelation(real), autocorrelation(rng.normal(size=len(real))))

    def _left_out(self) -> list[str]:
        life = self.life
        effects = life.roots | {"animal" for rate in life.vitals.rates if rate.individual}
        if not life.plain or not (left_out := effects - life.settled):
            return []
        return [
            "As in every fit of format 1, the expected pups leave out the random effects of "
            f"{listing(sorted(left_out))}, which biases the joint estimates. Make the model again "
            "and refit."
        ]
