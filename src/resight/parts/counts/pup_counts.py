"""Counts of pups, which the rates of the tagged animals must also explain, season by season."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # whose `stats` is slow to load, and so is left to load on first use

from resight.engine.expression import Array, exp, log, stack, where
from resight.engine.program import Program
from resight.errors import InputError
from resight.formula.links.log import LOG
from resight.formula.priors.distributions import LOG_ROOT_2_PI, POSITIVE
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.schedule import Schedule
from resight.model.descriptions.cures import add_terms
from resight.model.descriptions.description import Derived, Description
from resight.model.descriptions.figure_kinds import Series
from resight.model.descriptions.predictive_checks import Discrepancy, Misfits
from resight.model.encounters.occasions import Occasions
from resight.model.layout import Layout
from resight.model.predict.rate_set import RateSet
from resight.model.protocols.evidence import Evidence
from resight.parts.counts.lognormal import refuse_zero_counts
from resight.study.consistency import column

_FEWEST_COUNTS = 3
_SETTLING_SEASONS = 50  # that are run before the study, to reach the stable structure
_ROUGH_SURVIVAL = 0.8  # for the numbers from which those seasons start, which are soon forgotten
_CONFLICT = 0.01  # the p below which the two sources of data disagree


@dataclass(frozen=True)
class PupCounts(Evidence):
    """Counts of `pups`, which are lognormal about those of a population with the `life` cycle.

    Attributes
    ----------
    pups
        The counts, by season.
    initial_pups
        The number of pups expected in the first season counted.
    count_error
        The standard deviation of a log count.
    """

    pups: pd.Series
    life: LifeCycle
    female_share: float
    survival_to_tagging: float
    initial_pups: Rate
    count_error: Rate

    @classmethod
    def make(
        cls,
        build: BuildContext,
        pups: pd.Series,
        life: LifeCycle,
        female_share: float,
        survival_to_tagging: float,
    ) -> PupCounts:
        """Make the part and its own two rates."""
        initial_pups = build.rate(
            "initial_pups", "1", "season", link=LOG, start=pups.iloc[0], prior="Normal(6, 4)"
        )
        count_error = build.rate(
            "count_error", "1", "season", link=LOG, start=0.1, prior="Normal(-2.3, 0.7)"
        )
        cell = _first_season_cell(build.occasions)
        own_rates = initial_pups.bind(cell), count_error.bind(cell)
        return cls(pups, life, female_share, survival_to_tagging, *own_rates)

    def rates(self) -> Sequence[Rate]:
        """Return the part's own two rates."""
        return [self.initial_pups, self.count_error]

    def subject(self) -> str:
        """Name the data."""
        return "pup counts"

    def observed(self) -> np.ndarray:
        """Return the counts."""
        return self.pups.to_numpy(float)

    def labels(self) -> list[str]:
        """Name each count by its season."""
        return [f"pups {season}" for season in self.pups.index]

    def log_likelihood(self, theta: Theta, values: np.ndarray) -> Array:
        """Return the normal log density of each log count."""
        residual = self._residuals(theta, values)
        return residual * residual * -0.5 - log(self._error(theta)) - LOG_ROOT_2_PI

    def draw(self, theta: NumericTheta, rng: np.random.Generator) -> np.ndarray:
        """Draw whole numbers of pups, in the seasons that were counted."""
        drawn = rng.lognormal(np.asarray(self._log_expected(theta)), np.asarray(self._error(theta)))
        return np.maximum(np.round(drawn), 1)

    def as_tables(self, values: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return the table `counts`."""
        return {"counts": pd.DataFrame({"season": self.pups.index, "pups": values})}

    def conflicts(self, animals_alone: NumericTheta) -> list[str]:
        """Set the trend of the counts against the trend that the tagged animals predict."""
        time = self._time
        log_counts = np.log(self.observed())
        log_expected = np.asarray(self._log_expected(animals_alone))

        # Each draw leaves residuals, whose scatter about their line gives the error of its slope.
        chances_above = []
        for residuals in log_counts - log_expected:
            line = scipy.stats.linregress(time, residuals)
            t_value = line.slope / max(line.stderr, 1e-9)
            chances_above.append(scipy.stats.t.cdf(t_value, len(time) - 2))
        chance_above = np.mean(chances_above)
        p_value = 2 * min(chance_above, 1 - chance_above)
        if not p_value < _CONFLICT:
            return []

        trend = np.expm1(scipy.stats.linregress(time, log_counts).slope)
        predicted_slopes = np.polyfit(time, log_expected.T, 1)[0]
        low, high = np.expm1(np.quantile(predicted_slopes, [0.025, 0.975]))
        return [
            f"The pup counts and the tagged animals disagree (p = {p_value:.3f}). The counts "
            f"change by {trend:+.1%} a year, while the tagged animals alone predict {low:+.1%} to "
            f"{high:+.1%}. The joint estimates are a compromise, so do not use them. Check "
            "survival_to_tagging, the definition of a breeder, and whether animals move in or out."
        ]

    def derived(self, rates: RateSet) -> dict[str, Derived]:
        """Return the pups expected in each season that was counted."""

        def expected_pups(theta: Theta) -> Array:
            return exp(self._log_expected(theta))

        return {"pups": Derived(expected_pups, POSITIVE, "season", self.pups.index.tolist())}

    def describe(self) -> Description:
        """Return the counts' sentence, check and figure."""
        sentence = (
            f"Pup counts in {len(self.pups)} seasons joined the likelihood, as lognormal about "
            "the pups of a population with the same rates, begun at its stable structure (female "
            f"share {self.female_share}, survival to tagging {self.survival_to_tagging})."
        )
        check = Discrepancy(
            "Autocorrelation of residuals",
            "The pup counts run above or below the model for seasons on end. Check "
            "survival_to_tagging.",
            self._autocorrelations,
            add_terms(["(1 | season)", "season"], "breeding"),
        )
        return Description(
            methods=[sentence],
            checks={"pup_counts": check},
            figures={"pup_counts": Series("pups", "Pups born", self.pups.to_numpy())},
            data={"pup counts": self.pups.to_numpy()},
            tables=["counts"],
        )

    @property
    def _occasions(self) -> Occasions:
        return self.life.vital_rates.occasions

    @property
    def _time(self) -> np.ndarray:
        """The index of each count in the seasons."""
        return self.pups.index.to_numpy() - self._occasions.seasons[0]

    @cached_property
    def _typical_schedule(self) -> Schedule:
        return Schedule.for_life(self.life)

    @cached_property
    def _schedule_of_each_season(self) -> list[Schedule]:
        """The schedules from the first season up to the last count."""
        seasons = self._occasions.seasons[: self._time[-1]].tolist()
        return [Schedule.for_life(self.life, season) for season in seasons]

    def _error(self, theta: Theta) -> Array:
        return self.count_error(theta, _first_season_cell(self._occasions))

    def _stable_numbers(self, theta: Theta) -> Array:
        """Return the females (..., age, kind), in any unit, after many typical seasons."""
        life = self.life
        rates = self._typical_schedule.typical(theta)
        pups = rates.newborn[..., None, :]
        nonbreeders = life.next_kinds(pups * 0.0, pups, rates.level_changes[..., :1, :, :])
        ages = life.ages[:, None]
        numbers: Array = _ROUGH_SURVIVAL**ages * where(ages == 0, pups, nonbreeders)
        for _ in range(_SETTLING_SEASONS):
            numbers = life.advance(numbers, rates)
        return numbers

    def _log_expected(self, theta: Theta) -> Array:
        """Return the log of the pups expected in each season that was counted."""
        numbers = self._stable_numbers(theta)
        born = [numbers[..., 0, :].sum(-1)]
        for schedule in self._schedule_of_each_season:
            numbers = self.life.advance(numbers, schedule.typical(theta))
            born.append(numbers[..., 0, :].sum(-1))
        log_born = log(stack(born)[..., self._time])
        initial_pups = self.initial_pups(theta, _first_season_cell(self._occasions))
        return log_born - log_born[..., :1] + log(initial_pups)

    def _residuals(self, theta: Theta, counts: np.ndarray) -> Array:
        """Return the standardised residuals of some log counts."""
        return (np.log(counts) - self._log_expected(theta)) / self._error(theta)

    @cached_property
    def _residual_program(self) -> tuple[Layout, Program]:
        """The real residuals as a program, since a check needs them for thousands of draws."""
        layout = Layout.from_rates([*self.life.sources, *self.rates()])
        inputs = layout.new_inputs()
        residuals = self._residuals(layout.split(inputs), self.observed())
        return layout, Program(inputs, inputs.tape.lift(residuals))

    def _autocorrelations(
        self, theta: NumericTheta, replicate: object, rng: np.random.Generator
    ) -> Misfits:
        """Return the lag-1 autocorrelation of the real residuals, and of independent ones."""
        layout, program = self._residual_program
        real = program(layout.join(theta))
        independent = rng.normal(size=len(real))
        return Misfits(_autocorrelation(real), _autocorrelation(independent))


def read_pup_counts(occasions: Occasions) -> pd.Series:
    """Return a study's counts of pups by season, after refusing any that the model cannot use."""
    counts = occasions.study.get("counts")
    if counts is None or column(counts, "pups").count() < _FEWEST_COUNTS:
        raise InputError(
            "This model needs a table counts, with season and pups, for at least three seasons."
        )
    refuse_zero_counts(counts, ["pups"])
    pups = counts.set_index("season")["pups"].dropna()
    seasons = occasions.seasons
    if not pups.index.isin(seasons).all():
        raise InputError(
            f"counts has pups outside {seasons[0]} to {seasons[-1]}, where there are no rates. "
            "Leave those seasons out."
        )
    return pups


def _first_season_cell(occasions: Occasions) -> pd.DataFrame:
    """Return the one cell of a rate that is a constant."""
    return pd.DataFrame({"season": pd.Categorical(occasions.seasons[:1])})


def _autocorrelation(residuals: np.ndarray) -> float:
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
