"""A rate that is evaluated for every kind of female at every age in some seasons."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter
from resight.errors import InputError, listing
from resight.formula.effects.effect import TYPICAL_IF_ABSENT, LinearEffect, NewLevels
from resight.formula.language.syntax import variables_of
from resight.formula.priors.prior import Theta
from resight.formula.rates.new_levels import OpenEffect
from resight.formula.rates.rate import COHORTS_BACK, Rate
from resight.model.demography.life_cycle import LifeCycle
from resight.model.predict.grid import Levels, as_levels


@dataclass(frozen=True)
class RateTable:
    """The cells of one rate in a life cycle.

    Attributes
    ----------
    cells
        A row for each (age, kind, season, cohort). The last two have one level unless the rate
        depends on them.
    open_effects
        The random effects that a typical season leaves out.
    probe : (age, kind, season, cohort)
        The rate at some small parameters. It shows the cells that have no estimate, and those that
        are exactly 0 or 1.
    """

    rate: Rate
    ages: np.ndarray
    cells: pd.DataFrame
    open_effects: list[OpenEffect]
    probe: np.ndarray

    @classmethod
    def for_rate(
        cls,
        life: LifeCycle,
        rate: Rate,
        ages: np.ndarray,
        seasons: np.ndarray,
        keeps_seasons: bool,
        target_level: object = None,
    ) -> RateTable:
        """Lay out a rate at some ages and seasons; and a transition, for the move to one level.

        If it `keeps_seasons`, those seasons have their own year effects.
        """
        given = {name: value for name, value in life.given.items() if name != "season"}
        varying, open_effects = _varying_variables(life, rate, given, keeps_seasons)
        if target_level is not None:
            given[str(rate.target)] = target_level

        # Pups enter at the end of an interval, and some rates use the age and season there too.
        age_shift = int(rate.info.depends_on_previous_state)
        season_shift = 1 if rate.timing == "entry" else age_shift
        season_levels = None
        if "season" in varying:
            season_levels = as_levels(rate, "season", seasons + season_shift)
        cohort_levels = _cohort_levels(rate) if "cohort" in varying else None

        kinds = life.kinds()
        shape = (len(ages), len(kinds), _length(season_levels), _length(cohort_levels))
        age, kind, season, cohort = np.indices(shape).reshape(4, -1)
        cells = kinds.iloc[kind].reset_index(drop=True)
        cells[TYPICAL_IF_ABSENT] = True
        cells["age"] = np.minimum(ages[age], life.oldest_age) + float(age_shift)
        cells[COHORTS_BACK] = ages[age]
        if "since_marking" in life.followed_variables:
            cells["since_marking"] = cells["age"]
        if season_levels is not None:
            cells["season"] = season_levels.take(season)
        if cohort_levels is not None:
            cells["cohort"] = cohort_levels.take(cohort)
        for name, value in given.items():
            cells[name] = as_levels(rate, name, value).take(np.zeros_like(age))

        left_out = _left_out(open_effects)
        for effect in rate.linear_effects:
            if effect.block.group and effect.coefficients.name not in left_out:
                _refuse_slope_without_value(rate, effect, cells)
        probe = rate.at(_small_parameters(rate) | left_out, cells)
        return cls(rate, ages, cells, open_effects, np.asarray(probe).reshape(shape))

    @property
    def has_estimate(self) -> np.ndarray:
        """A mask of the cells that have an estimate."""
        return ~np.isnan(self.probe)

    @property
    def by_season(self) -> bool:
        """Whether several seasons are laid out."""
        return self.probe.shape[2] > 1

    @property
    def by_cohort(self) -> bool:
        """Whether several cohorts are laid out."""
        return self.probe.shape[3] > 1

    def refuse_open_slopes(self) -> None:
        """Refuse random slopes whose covariates have no value, which a new season would need."""
        for effect in self.open_effects:
            _refuse_slope_without_value(self.rate, effect.effect, self.cells)

    def values(self, theta: Theta, new_levels: Mapping[str, NewLevels]) -> Array:
        """Return the rate as (..., age, kind, season), averaged over cohorts. No estimate gives 0."""
        has_estimate = self.has_estimate
        changed = {**theta, **_left_out(self.open_effects), **new_levels}
        values = self.rate.at(changed, self.cells[has_estimate.ravel()])
        totals = scatter(has_estimate, values).sum(-1)
        return totals / np.maximum(has_estimate.sum(-1), 1)


def _refuse_slope_without_value(rate: Rate, effect: LinearEffect, cells: pd.DataFrame) -> None:
    """Refuse a random slope on a covariate that the cells lack."""
    variables = rate.variables
    present = {*cells.columns, *rate.supplied_variables}
    covariates = variables_of(effect.block.term)
    lacking = [name for name in covariates if not variables.is_derivable(name, present)]
    if lacking:
        names = listing(sorted(variables.base_of(lacking).difference(cells)))
        raise InputError(
            f"{rate.name} varies by {effect.coefficients.term}. Give a value for {names}."
        )


def _length(levels: Levels | None) -> int:
    return 1 if levels is None else len(levels)


def _left_out(effects: list[OpenEffect]) -> dict[str, None]:
    """Return the entries of `theta` that leave some random effects out."""
    return {effect.parameter.name: None for effect in effects}


def _small_parameters(rate: Rate) -> dict[str, np.ndarray]:
    """Return zeros for a rate's coefficients, and starting values for the shape of any curve."""
    theta = {}
    for source in rate.sources:
        for parameter in source.parameters:
            value = parameter.start if parameter.role == "shape" else 0
            theta[parameter.name] = np.zeros(parameter.size) + value
    return theta


def _varying_variables(
    life: LifeCycle, rate: Rate, given: Mapping[str, object], keeps_seasons: bool
) -> tuple[set[str], list[OpenEffect]]:
    """Return the base variables that a rate's table must vary, and the effects that it leaves out."""
    variables = rate.variables
    needed, open_effects = life.split_effects(rate, given, keeps_seasons)
    for effect in open_effects:
        for name in variables_of(effect.block.term):
            if variables.base_of([name]) & {"season", "cohort"}:
                needed.append(name)
    needed += rate.fixed_variables
    lacking = [name for name in needed if not variables.is_derivable(name, given)]
    return variables.base_of(lacking) - given.keys(), open_effects


def _cohort_levels(rate: Rate) -> Levels:
    """Return the cohorts in a rate's cells, without the unknown one unless it is alone."""
    cohorts = rate.cells["cohort"].drop_duplicates().sort_values()
    if len(cohorts) > 1:
        cohorts = cohorts[cohorts != "unknown"]
    return cohorts.array
