"""Females by age, from the first season on (the paper's equations 1 and 2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, exp, log, stack
from resight.families.penguins.penguin_settings import PenguinSettings
from resight.formula.predictor import PredictionTheta, Theta, values_of
from resight.formula.priors.parameters import POSITIVE, UNIT, Parameter, Prior, parse_prior
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Positive, Prominence, Rate, RateInfo
from resight.model.build_context import RateMaker
from resight.model.description import Derived
from resight.model.predict.rate_set import Rates
from resight.parts.process.survival import SURVIVAL

RESIDUALS = "breeding_success_residual"
_MEAN = "breeding_success_mean"


class _Success(Positive):
    """H exp(η), with a residual η for each season."""

    def __init__(self, maker: RateMaker[PenguinSettings], seasons: np.ndarray) -> None:
        super().__init__(
            "breeding_success", RateSettings(), "0 + season", maker.variables, "season"
        )
        self.text, self.seasons = (
            "a mean times a lognormal residual for each season",
            pd.Index(seasons),
        )
        mean, residual = (
            parse_prior(maker.settings.breeding_success_prior),
            Prior("Normal", (0.0, maker.settings.residual_sd)),
        )
        self._parameters = [
            Parameter(_MEAN, ["all"], mean, "shape", POSITIVE, 0.5, term="the mean"),
            Parameter(RESIDUALS, [*map(str, seasons)], residual, "effect", term="residuals"),
        ]

    @property
    def parameters(self) -> list[Parameter]:
        """The mean and the residuals."""
        return self._parameters

    def _values(self, theta: PredictionTheta | None, free: pd.DataFrame) -> Array:
        if theta is None:
            return np.ones(len(free))
        place = self.seasons.get_indexer(free["season"].astype(int))
        mean, residuals = values_of(theta, _MEAN), values_of(theta, RESIDUALS)
        return mean * exp(residuals[..., place]) * np.where(place < 0, np.nan, 1)


class Census(NamedTuple):
    """What a moult count measures, as logs, by season."""

    adults: Array  # females aged 2 and over
    share: Array  # yearlings, among them and the adults


@dataclass(frozen=True)
class Population:
    """It starts with `initial_number` chicks, and falls with age by `initial_decay`."""

    settings: PenguinSettings
    seasons: np.ndarray
    survival: Rate
    success: Rate
    initial_number: Rate
    initial_decay: Rate

    @classmethod
    def of(
        cls, maker: RateMaker[PenguinSettings], seasons: np.ndarray, first_count: float
    ) -> Population:
        """Over these seasons, for a colony of about `first_count` adult females."""
        ceiling = float(np.exp(-maker.settings.least_mortality))
        survival = maker.rate(
            "survival",
            "0 + season",
            "interval",
            start=0.95 * ceiling,
            prior="Beta(4, 1)",
            info=SURVIVAL,
        )
        survival.bounds = (0.0, ceiling)
        number = maker.rate(
            "initial_number", "1", "season", Positive, start=first_count / 3, prior="Normal(7, 4)"
        )
        decay = maker.rate(
            "initial_decay", "1", "season", Positive, start=0.2, prior="Normal(-1.5, 1)"
        )
        return cls(maker.settings, seasons, survival, _Success(maker, seasons[:-1]), number, decay)

    @property
    def rates(self) -> list[Rate]:
        """In the order of their parameters."""
        return [self.survival, self.success, self.initial_number, self.initial_decay]

    def value(self, rate: Rate, theta: Theta, seasons: np.ndarray | None = None) -> Array:
        """A rate in some seasons; or a constant, with a last axis of one."""
        seasons = self.seasons[:1] if seasons is None else seasons
        return rate(theta, pd.DataFrame({"season": pd.Categorical(seasons, self.seasons)}))

    def census(self, theta: Theta) -> Census:
        """Project the females through every season."""
        survival, success = (
            self.value(rate, theta, self.seasons[:-1]) for rate in (self.survival, self.success)
        )
        ages = np.arange(self.settings.plus_group + 1)
        numbers = [
            self.value(self.initial_number, theta)
            * exp(-self.value(self.initial_decay, theta) * ages)
        ]
        for t in range(len(self.seasons) - 1):
            breeders = numbers[-1][..., self.settings.first_breeding_age :].sum(-1)[..., None]
            chicks, older = breeders * success[..., t, None], numbers[-1] * survival[..., t, None]
            numbers.append(
                concatenate([chicks, older[..., :-2], older[..., -2:].sum(-1)[..., None]])
            )
        by_age = stack(numbers)
        adults, young = by_age[..., 2:, :].sum(-2), by_age[..., 1, :]
        return Census(log(adults), log(young / (young + adults)))

    def derived(self, rates: Rates) -> dict[str, Derived]:
        """The true numbers behind the counts."""
        share, seasons = self.settings.female_share, self.seasons.tolist()
        traits = RateInfo(noun="the number of adult females", prominence=Prominence.MAIN)
        found = {
            "adult_females": Derived(
                lambda theta: exp(self.census(theta).adults), POSITIVE, "season", seasons, traits
            ),
            "juvenile_share": Derived(
                lambda theta: exp(self.census(theta).share), UNIT, "season", seasons
            ),
        }
        if share < 1:
            found["adults"] = Derived(
                lambda theta: exp(self.census(theta).adults) / share, POSITIVE, "season", seasons
            )
        return found
