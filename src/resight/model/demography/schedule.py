"""The schedule of survival and breeding: in a typical season, a given one, or seasons to come."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate, stack
from resight.errors import InputError
from resight.formula.blocks import Block
from resight.formula.effects.effect import NewLevels
from resight.formula.language.syntax import parse_expression
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.new_levels import OpenEffect
from resight.formula.rates.rate import COHORTS_BACK, Rate
from resight.model.demography.life_cycle import LifeCycle, SeasonRates
from resight.model.demography.rate_table import RateTable

_PASSES_AT_OLDEST_AGE = 3  # for each combination of levels, in finding which kinds can occur


class RateTables(NamedTuple):
    """The tables of all the rates of a life cycle."""

    survival: list[RateTable]  # from the youngest age up
    breeding: RateTable
    transitions: dict[str, list[RateTable]]  # by factor, one for the move to each level
    at_birth: list[RateTable]

    @classmethod
    def for_life(cls, life: LifeCycle, seasons: np.ndarray, keeps_seasons: bool) -> RateTables:
        """Lay out every rate in some seasons. If it `keeps_seasons`, they have their year effects."""

        def table(rate: Rate, ages: np.ndarray, target_level: object = None) -> RateTable:
            return RateTable.for_rate(life, rate, ages, seasons, keeps_seasons, target_level)

        pups = life.ages[:1]
        yearly, first_year, _ = life.vital_rates.survival
        if first_year:
            survival = [table(first_year, pups), table(yearly, life.ages[1:])]
        else:
            survival = [table(yearly, life.ages)]
        breeding = table(life.vital_rates.births.rate, life.ages)

        transitions = {}
        for factor, _, transition in life.factors:
            if transition:
                transitions[factor.name] = [
                    table(transition, life.ages, to) for to in factor.levels
                ]
        shares = [lifelong.at_birth for lifelong in life.factors]
        at_birth = [table(rate, pups) for rate in shares if isinstance(rate, Rate)]
        return cls(survival, breeding, transitions, at_birth)

    @property
    def every(self) -> list[RateTable]:
        """The tables of every rate, in one list."""
        tables = [*self.survival, self.breeding]
        for of_factor in self.transitions.values():
            tables += of_factor
        return tables + self.at_birth

    def gather(self, life: LifeCycle, values_of: Callable[[RateTable], Array]) -> SeasonRates:
        """Return a season's rates. `values_of` gives each table's, as (..., age, kind)."""
        kinds = life.kinds()
        level_changes: Array = np.ones((len(life.ages), len(kinds), life.levels.living))
        for factor, _, transition in life.factors:
            by_level: Array = factor.stay(kinds)
            if transition:
                by_level = stack([values_of(table) for table in self.transitions[factor.name]])
            level_changes = level_changes * by_level[..., life.levels.codes[factor.name]]

        newborn: Array = life.newborn * life.recorded_shares
        for table in self.at_birth:
            newborn = newborn * values_of(table)[..., 0, :]
        if life.held_factors:  # so the other factors have the shares that they have at that level
            newborn = newborn / newborn.sum(-1)[..., None]

        survival = concatenate([values_of(table) for table in self.survival], -2)
        return SeasonRates(survival, values_of(self.breeding), level_changes, newborn)


@dataclass(frozen=True)
class Schedule:
    """The rates of a life cycle, in the `seasons` in which each has every estimate that is needed.

    Attributes
    ----------
    possible : (age, kind)
        A mask of the females that a pup can grow into.
    season_index
        The index of each of the `seasons` in the tables.
    """

    life: LifeCycle
    tables: RateTables
    possible: np.ndarray
    season_index: np.ndarray
    seasons: np.ndarray

    @classmethod
    def for_life(cls, life: LifeCycle, season: object = None) -> Schedule:
        """Return the schedule of one season, given here or by the user; or else of all the study's."""
        if season is None:
            season = life.given.get("season")
        if season is None:
            seasons = life.vital_rates.occasions.seasons[:-1]
        else:
            seasons = np.array([season])
        tables = RateTables.for_life(life, seasons, keeps_seasons=season is not None)
        possible = _possible_females(life, tables)
        is_complete = np.ones(len(seasons), bool)
        for table in tables.every:
            is_complete &= _complete_seasons(life, table, possible)
        if not is_complete.any():
            raise InputError(
                "No season has an estimate of survival and of breeding at every age. Add season to "
                "the other terms, or use (1 | season), where it is now crossed with them."
            )
        return cls(life, tables, possible, np.flatnonzero(is_complete), seasons[is_complete])

    def only(self, kept: np.ndarray) -> Schedule:
        """Return the schedule for some of its `seasons`."""
        return replace(self, season_index=self.season_index[kept], seasons=self.seasons[kept])

    @property
    def varies(self) -> bool:
        """Whether any rate differs from year to year, by fixed or by random effects."""
        if len(self.seasons) > 1 and any(table.by_season for table in self.tables.every):
            return True
        effects = [effect for effect, _ in self._open_effects]
        return any(effect.depends_on("season") or effect.depends_on("cohort") for effect in effects)

    def typical(self, theta: Theta) -> SeasonRates:
        """Return the rates with random effects at zero, averaged over the seasons."""

        def mean_over_seasons(values: Array) -> Array:
            return values[..., self.season_index].sum(-1) / len(self.season_index)

        return self._rates(theta, {}, mean_over_seasons)

    def future(
        self,
        theta: NumericTheta,
        years: int,
        rng: np.random.Generator,
        copied: np.ndarray | None = None,
        sign: int = 1,
    ) -> Callable[[int], SeasonRates]:
        """Return a function that gives the rates in each coming year, for draws of the parameters.

        Each year takes its fixed effects from one of the study's seasons, and has new random
        effects. A new cohort keeps its own as it ages. The seasons are taken at random, unless
        those `copied` are given, of shape (years, draws). A `sign` of −1 mirrors every random
        effect.
        """
        for table in self.tables.every:
            table.refuse_open_slopes()
        oldest = self.life.ages[-1]
        draw_count = len(next(iter(theta.values())))
        by_cohort = {}
        for effect, _ in self._open_effects:
            if effect.depends_on("cohort") and not effect.depends_on("season"):
                cohorts = range(years + oldest + 1)
                by_cohort[effect.parameter.name] = [
                    effect.draw(theta, rng, "cohort") for _ in cohorts
                ]

        def rates_in(year: int) -> SeasonRates:
            new_levels = {}
            for effect, ages in self._open_effects:
                name = effect.parameter.name
                if name in by_cohort:
                    drawn = _by_age([by_cohort[name][year + oldest - age] for age in ages], ages)
                elif effect.depends_on("season") and effect.depends_on("cohort"):
                    drawn = _by_age(
                        [effect.draw(theta, rng, "season", "cohort") for _ in ages], ages
                    )
                elif effect.depends_on("season"):
                    drawn = effect.draw(theta, rng, "season")
                else:
                    continue
                new_levels[name] = NewLevels(drawn.block, sign * drawn.values)
            season = rng.choice(self.season_index, draw_count) if copied is None else copied[year]
            draws = np.arange(draw_count)
            return self._rates(theta, new_levels, lambda values: values[draws, ..., season])

        return rates_in

    @property
    def _open_effects(self) -> list[tuple[OpenEffect, np.ndarray]]:
        """The random effects that a typical season leaves out, each with its table's ages."""
        effects = []
        for table in self.tables.every:
            effects += [(effect, table.ages) for effect in table.open_effects]
        return effects

    def _rates(
        self,
        theta: Theta,
        new_levels: Mapping[str, NewLevels],
        over_seasons: Callable[[Array], Array],
    ) -> SeasonRates:
        """Return one season's rates. `over_seasons` picks or averages, where a table has several."""

        def values_of(table: RateTable) -> Array:
            by_season = table.values(theta, new_levels)
            if by_season.shape[-1] == 1:
                return by_season[..., 0]
            return over_seasons(by_season)

        life = self.life
        rates = self.tables.gather(life, values_of)
        survival = rates.survival
        if life.tag_loss:
            survival = np.minimum(np.asarray(survival) / (1 - life.tag_loss), 1)
        if life.pup_survival is not None:
            is_pup = life.ages[:, None] == 0
            survival = np.where(is_pup, life.pup_survival, np.asarray(survival))
        return rates._replace(survival=survival)


def _possible_females(life: LifeCycle, tables: RateTables) -> np.ndarray:
    """Return a mask (age, kind) of the females that a pup can grow into."""

    def can_happen(table: RateTable) -> np.ndarray:
        is_above_zero = table.probe > 0
        if table.rate.timing == "entry":  # pups without an estimate are refused later, by name
            is_above_zero |= ~table.has_estimate
        return is_above_zero.any((2, 3)).astype(float)

    can = tables.gather(life, can_happen)
    can_rest = (tables.breeding.probe < 1).any((2, 3)).astype(float)
    possible = np.zeros(can_rest.shape, bool)
    possible[0] = np.asarray(can.newborn) > 0

    oldest = life.ages[-1]
    again_at_oldest = [oldest] * _PASSES_AT_OLDEST_AGE * life.shape.levels  # since it feeds itself
    for age in [*life.ages, *again_at_oldest]:
        breeders = possible[age] * can.breeding[age]
        nonbreeders = possible[age] * can_rest[age]
        next_season = life.next_kinds(breeders, nonbreeders, can.level_changes[age])
        possible[min(age + 1, oldest)] |= np.asarray(next_season) > 0
    return possible


def _complete_seasons(life: LifeCycle, table: RateTable, possible: np.ndarray) -> np.ndarray:
    """Return a mask of the seasons in which a rate has an estimate for every possible female."""
    is_lacking = possible[table.ages, :, None] & ~table.has_estimate.any(-1)
    never_estimated = np.argwhere(is_lacking.all(-1))
    if len(never_estimated):
        age, kind = never_estimated[0]
        female = life.kinds().iloc[kind]
        who = female["state"]
        if life.shape.previous_states > 1:
            who += f" whose previous_state is {female['previous_state']}"
        raise InputError(
            f"The study has no estimate of {table.rate.name} at age {table.ages[age]:g}, for a "
            f"{who}, and growth needs every age from 0."
        )
    return ~is_lacking.any((0, 1))


def _by_age(effects: list[NewLevels], ages: np.ndarray) -> NewLevels:
    """Join the effects drawn for each age into one, whose cohorts are counted back from the present."""
    block = effects[0].block
    keys = []
    for age in ages:
        keys += [(*key, f"{age:g}") for key in block.keys]
    group = (*block.group, parse_expression(COHORTS_BACK))
    columns = {key: column for column, key in enumerate(keys)}
    values = np.concatenate([effect.values for effect in effects], -1)
    return NewLevels(Block(block.term, group, columns=columns), values)
