"""The population of female penguins by age, season by season: the paper's equations 1 and 2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, exp, log, stack
from resight.families.penguins.penguin_settings import PenguinSettings
from resight.formula.effects.effect import PredictionTheta, values_of
from resight.formula.links.log import LOG
from resight.formula.links.logit import logit_below
from resight.formula.priors.distributions import POSITIVE, UNIT
from resight.formula.priors.parameters import Parameter
from resight.formula.priors.prior import NamedPrior, Theta, parse_prior
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import RateMaker
from resight.model.descriptions.description import Derived, Description
from resight.model.predict.rate_set import RateSet
from resight.model.protocols.part import Part
from resight.parts.process.survival import SURVIVAL_INFO

RESIDUALS = "breeding_success_residual"
_MEAN = "breeding_success_mean"
_FIRST_ADULT_AGE = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class BreedingSuccess(Rate):
    """The chicks for each breeder: H exp(η), with a mean H and a residual η for each season."""

    seasons: pd.Index
    mean_and_residuals: list[Parameter]

    @classmethod
    def make(cls, maker: RateMaker[PenguinSettings], seasons: np.ndarray) -> BreedingSuccess:
        """Make the rate for some seasons."""
        settings = maker.settings
        mean = Parameter(
            name=_MEAN,
            labels=["all"],
            prior=parse_prior(settings.breeding_success_prior),
            role="shape",
            bounds=POSITIVE,
            start=0.5,
            term="the mean",
        )
        residuals = Parameter(
            name=RESIDUALS,
            labels=[str(season) for season in seasons],
            prior=NamedPrior("Normal", (0.0, settings.residual_sd)),
            role="effect",
            term="residuals",
        )
        spec = maker.spec("breeding_success", "0 + season", "season", link=LOG)
        spec = replace(spec, text="a mean times a lognormal residual for each season")
        parameters = [mean, residuals]
        return cls(**spec.spec_fields(), seasons=pd.Index(seasons), mean_and_residuals=parameters)

    @property
    def parameters(self) -> list[Parameter]:
        """The mean and the residuals."""
        return self.mean_and_residuals

    def _build_predictor(
        self, free_cells: pd.DataFrame, choice_of_cell: np.ndarray | None = None
    ) -> None:
        """Make nothing, since the rate has no linear predictor."""

    def _free_values(self, theta: PredictionTheta | None, free_cells: pd.DataFrame) -> Array:
        if theta is None:
            return np.ones(len(free_cells))
        index = self.seasons.get_indexer(free_cells["season"].astype(int))
        residual = values_of(theta, RESIDUALS)[..., index]
        one_if_estimated = np.where(index < 0, np.nan, 1)
        return values_of(theta, _MEAN) * exp(residual) * one_if_estimated


class Moult(NamedTuple):
    """The logs of the two things that a moult count measures, by season."""

    log_adults: Array  # females aged 2 and over
    log_juvenile_share: Array  # yearlings, among them and the adults


@dataclass(frozen=True)
class Population(Part):
    """A colony's females, who start as `initial_number` chicks and fall by `initial_decay` with age."""

    settings: PenguinSettings
    seasons: np.ndarray
    survival: Rate
    success: Rate
    initial_number: Rate
    initial_decay: Rate

    @classmethod
    def make(
        cls, maker: RateMaker[PenguinSettings], seasons: np.ndarray, first_count: float
    ) -> Population:
        """Make the population over some seasons, for about `first_count` adult females."""
        ceiling = float(np.exp(-maker.settings.least_mortality))
        survival = maker.rate(
            "survival",
            "0 + season",
            "interval",
            link=logit_below(ceiling),
            start=0.95 * ceiling,
            prior="Beta(4, 1)",
            info=SURVIVAL_INFO,
        )
        initial_number = maker.rate(
            "initial_number", "1", "season", link=LOG, start=first_count / 3, prior="Normal(7, 4)"
        )
        initial_decay = maker.rate(
            "initial_decay", "1", "season", link=LOG, start=0.2, prior="Normal(-1.5, 1)"
        )
        intervals = season_cells(seasons[:-1], seasons)
        first_season = season_cells(seasons[:1], seasons)
        return cls(
            settings=maker.settings,
            seasons=seasons,
            survival=survival.bind(intervals),
            success=BreedingSuccess.make(maker, seasons[:-1]).bind(intervals),
            initial_number=initial_number.bind(first_season),
            initial_decay=initial_decay.bind(first_season),
        )

    def rates(self) -> Sequence[Rate]:
        """Return the vital rates, and the two that set the first season's ages."""
        return [self.survival, self.success, self.initial_number, self.initial_decay]

    def cells(self, seasons: np.ndarray) -> pd.DataFrame:
        """Return the cells of a rate in some seasons."""
        return season_cells(seasons, self.seasons)

    @property
    def constant_cell(self) -> pd.DataFrame:
        """The one cell of a rate that is a constant."""
        return self.cells(self.seasons[:1])

    def moult(self, theta: Theta) -> Moult:
        """Project the females through every season, and return what a count would measure."""
        intervals = self.cells(self.seasons[:-1])
        survival = self.survival(theta, intervals)
        success = self.success(theta, intervals)
        ages = np.arange(self.settings.plus_group + 1)
        decay = self.initial_decay(theta, self.constant_cell)
        females = self.initial_number(theta, self.constant_cell) * exp(-decay * ages)

        by_season = [females]
        for time in range(len(intervals)):
            breeders = females[..., self.settings.first_breeding_age :].sum(-1)[..., None]
            chicks = breeders * success[..., time, None]
            survivors = females * survival[..., time, None]
            plus_group = survivors[..., -2:].sum(-1)[..., None]
            females = concatenate([chicks, survivors[..., :-2], plus_group])
            by_season.append(females)
        by_age_and_season = stack(by_season)
        adults = by_age_and_season[..., _FIRST_ADULT_AGE:, :].sum(-2)
        yearlings = by_age_and_season[..., 1, :]
        return Moult(log(adults), log(yearlings / (yearlings + adults)))

    def derived(self, rates: RateSet) -> dict[str, Derived]:
        """Return the true numbers behind the counts."""

        def adult_females(theta: Theta) -> Array:
            return exp(self.moult(theta).log_adults)

        def juvenile_share(theta: Theta) -> Array:
            return exp(self.moult(theta).log_juvenile_share)

        def adults(theta: Theta) -> Array:
            return adult_females(theta) / self.settings.female_share

        seasons = self.seasons.tolist()
        info = RateInfo(noun="the number of adult females", prominence=Prominence.MAIN)
        derived = {
            "adult_females": Derived(adult_females, POSITIVE, "season", seasons, info),
            "juvenile_share": Derived(juvenile_share, UNIT, "season", seasons),
        }
        if self.settings.female_share < 1:
            derived["adults"] = Derived(adults, POSITIVE, "season", seasons)
        return derived

    def describe(self) -> Description:
        """Name the model, and its settings."""
        settings = self.settings
        _, ceiling = self.survival.bounds
        sentence = (
            "We fitted the age-structured model of Robinson and Butterworth (2009), with breeding "
            f"from age {settings.first_breeding_age}, a plus group at {settings.plus_group} and "
            f"mortality of at least {settings.least_mortality}. Adult counts and the juvenile "
            f"share were lognormal (σ = {settings.count_sd} and {settings.juvenile_sd})."
        )
        facts = {"m-array": settings.m_array, "survival at most": f"{ceiling:.4f}"}
        return Description(facts=facts, methods=[sentence])


def season_cells(seasons: np.ndarray, all_seasons: np.ndarray) -> pd.DataFrame:
    """Return a cell for each of some seasons."""
    return pd.DataFrame({"season": pd.Categorical(seasons, all_seasons)})
