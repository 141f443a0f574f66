"""Survival and breeding for every kind of female at every age: in a typical season, a given one, or coming ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.formula.design import Block
from resight.formula.effects import Effect, apart_from_season, split_effects
from resight.formula.predictor import Redrawn, Theta
from resight.formula.rates import COHORTS_BACK, Rate
from resight.formula.syntax import parse_expression, variables_of
from resight.hmm.expression import Array, concatenate, scatter
from resight.likelihood.grid import Levels, typed
from resight.likelihood.layout import Numbers
from resight.likelihood.life import Life


class VitalRates(NamedTuple):
    """Each as (..., age, kind)."""

    survival: Array
    breeding: Array


@dataclass(frozen=True)
class RateTable:
    """One rate's cells, as (age, kind, season, cohort). The last two have one level unless the rate reads them.

    `effects` are the random effects that a typical season leaves out. `probe` is the rate at some small parameters,
    which shows the cells that have no estimate, and those that are exactly 0 or 1.
    """

    rate: Rate
    ages: np.ndarray
    cells: pd.DataFrame
    effects: list[Effect]
    probe: np.ndarray

    @classmethod
    def of(cls, life: Life, rate: Rate, ages: np.ndarray, seasons: np.ndarray, by_name: bool) -> RateTable:
        """For these ages and seasons. Seasons that were asked for `by_name` keep their own random effects."""
        given = {name: value for name, value in life.variables.items() if name != "season"}
        roots, effects = _needs(life, rate, given, by_name)
        later = int(rate.traits.after_state)  # such a rate goes by the age and season at the interval's end
        axes = {
            "season": typed(rate, "season", seasons + later) if "season" in roots else None,
            "cohort": _cohorts(rate) if "cohort" in roots else None,
        }
        kinds = life.kinds()
        shape = (len(ages), len(kinds), *(1 if levels is None else len(levels) for levels in axes.values()))
        age, kind, *places = np.indices(shape).reshape(4, -1)

        cells = kinds.iloc[kind].reset_index(drop=True).assign(_typical_if_absent=True)
        cells["age"] = np.minimum(ages[age], life.oldest) + float(later)
        cells[COHORTS_BACK] = ages[age]
        if "since_marking" in life.carried:
            cells["since_marking"] = cells["age"]
        for (name, levels), place in zip(axes.items(), places, strict=True):
            if levels is not None:
                cells[name] = levels.take(place)
        for name, value in given.items():
            cells[name] = typed(rate, name, value).take(np.zeros_like(age))

        parameters = [p for source in rate.sources for p in source.parameters]
        small = {p.name: np.zeros(len(p.labels)) + (p.start if p.role == "shape" else 0) for p in parameters}
        probe = rate({**small, **_zeroed(effects)}, cells)
        return cls(rate, ages, cells, effects, np.asarray(probe).reshape(shape))

    @property
    def known(self) -> np.ndarray:
        """Which cells have an estimate."""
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
        """A typical season has no random slopes, but a new one has, and they need their variables."""
        variables, present = self.rate.variables, {*self.cells.columns, *self.rate.supplied}
        for effect in self.effects:
            lacking = [v for v in variables_of(effect.block.term) if not variables.derivable(v, present)]
            if lacking:
                names = listing(sorted(variables.roots(lacking) - {*self.cells}))
                raise InputError(f"{self.rate.name} varies by {effect.parameter.term}. Give a value for {names}.")

    def values(self, theta: Theta, redrawn: Mapping[str, Redrawn]) -> Array:
        """As (..., age, kind, season), averaged over cohorts, and 0 where there is no estimate."""
        known = self.known
        found = self.rate({**theta, **_zeroed(self.effects), **redrawn}, self.cells[known.ravel()])
        return scatter(known, found).sum(-1) / np.maximum(known.sum(-1), 1)


def _zeroed(effects: list[Effect]) -> dict[str, None]:
    return {effect.parameter.name: None for effect in effects}


def _needs(life: Life, rate: Rate, given: Mapping[str, object], by_name: bool) -> tuple[set[str], list[Effect]]:
    """The base variables that a rate's table must vary, and the random effects that it leaves out."""
    variables, known = rate.variables, {*life.carried, *given, *rate.fixed_needs, *rate.supplied}
    if not life.plain:
        known = apart_from_season(rate, known) - ({"cohort"} - given.keys())
    needed, effects = split_effects(rate, known | {"season"} if by_name else known)
    for effect in effects:
        # A population spread over sites with their own effects does not grow as one at a typical site does.
        unplaced = set().union(*effect.roots) - life.settled - rate.supplied
        if unplaced and not life.plain:
            raise InputError(
                f"The rates vary by {effect.parameter.term}. Give a value for {listing(sorted(unplaced))}."
            )
    slopes = variables_of(*(effect.block.term for effect in effects))
    needed += [name for name in slopes if variables.roots([name]) & {"season", "cohort"}]
    lacking = [name for name in [*needed, *rate.fixed_needs] if not variables.derivable(name, given)]
    return variables.roots(lacking) - given.keys(), effects


def _cohorts(rate: Rate) -> Levels:
    cohorts = rate.cells["cohort"].drop_duplicates().sort_values()
    return (cohorts[cohorts != "unknown"] if len(cohorts) > 1 else cohorts).array


@dataclass(frozen=True)
class Schedule:
    """Survival and breeding in the same `seasons`: those in which each has every estimate that is needed.

    `tables` holds survival from the youngest age up, and then breeding. `usable` gives the seasons' places in those.
    `possible` says which (age, kind) a pup can grow into.
    """

    life: Life
    tables: list[RateTable]
    possible: np.ndarray
    usable: np.ndarray
    seasons: np.ndarray

    @classmethod
    def of(cls, life: Life, season: object = None) -> Schedule:
        """For one season: this, or the one among the life's variables. By default, for all of the study's."""
        season = life.variables.get("season") if season is None else season
        seasons = np.array(life.vitals.occasions.seasons[:-1].tolist() if season is None else [season])
        ages = [life.ages[:1], life.ages[1:], life.ages] if life.vitals.lifespan.first_year else [life.ages] * 2
        tables = [
            RateTable.of(life, rate, own, seasons, by_name=season is not None)
            for rate, own in zip(life.vitals.rates, ages, strict=True)
        ]
        possible = _reachable(life, breeding=tables[-1])
        usable = np.ones(len(seasons), bool)
        for table in tables:
            usable &= _complete_seasons(life, table, possible)
        if not usable.any():
            raise InputError(
                "No season has an estimate of survival and of breeding at every age. Add season to the other "
                "terms, or use (1 | season), where it is now crossed with them."
            )
        return cls(life, tables, possible, np.flatnonzero(usable), seasons[usable])

    def typical(self, theta: Theta) -> VitalRates:
        """With random effects at zero, and averaged over the seasons."""
        return self._rates(theta, {}, lambda values: values[..., self.usable].sum(-1) / len(self.usable))

    def future(self, theta: Numbers, years: int, rng: np.random.Generator) -> Callable[[int], VitalRates]:
        """The rates in each coming year, for draws of `theta`.

        Each year takes its fixed effects from one of the study's seasons, and has new random effects. A new cohort
        keeps its own as it ages.
        """
        for table in self.tables:
            table.refuse_open_slopes()
        effects = [(effect, table.ages) for table in self.tables for effect in table.effects]
        oldest, draws = self.life.ages[-1], len(next(iter(theta.values())))
        lifelong = {
            effect.parameter.name: [effect.redraw(theta, rng, "cohort") for _ in range(years + oldest + 1)]
            for effect, _ in effects
            if effect.goes_by("cohort") and not effect.goes_by("season")
        }

        def rates(year: int) -> VitalRates:
            redrawn = {}
            for effect, ages in effects:
                name = effect.parameter.name
                if name in lifelong:
                    redrawn[name] = _by_age([lifelong[name][year + oldest - age] for age in ages], ages)
                elif effect.goes_by("season") and effect.goes_by("cohort"):
                    redrawn[name] = _by_age([effect.redraw(theta, rng, "season", "cohort") for _ in ages], ages)
                elif effect.goes_by("season"):
                    redrawn[name] = effect.redraw(theta, rng, "season")
            copied = rng.choice(self.usable, draws)
            return self._rates(theta, redrawn, lambda values: values[np.arange(draws), ..., copied])

        return rates

    def _rates(
        self, theta: Theta, redrawn: Mapping[str, Redrawn], over_seasons: Callable[[Array], Array]
    ) -> VitalRates:
        found = [table.values(theta, redrawn) for table in self.tables]
        *by_age, breeding = (values[..., 0] if values.shape[-1] == 1 else over_seasons(values) for values in found)
        survival = concatenate(by_age, -2)
        if self.life.tag_loss:
            survival = np.minimum(np.asarray(survival) / (1 - self.life.tag_loss), 1)
        return VitalRates(survival, breeding)


def _reachable(life: Life, breeding: RateTable) -> np.ndarray:
    can_breed, can_rest = 1.0 * (breeding.probe > 0).any((2, 3)), 1.0 * (breeding.probe < 1).any((2, 3))
    possible, oldest = np.zeros(can_breed.shape, bool), life.ages[-1]
    possible[0] = life.newborn > 0
    for age in [*life.ages, oldest, oldest, oldest]:  # the oldest age feeds itself
        following = life.older(possible[age] * can_breed[age], possible[age] * can_rest[age])
        possible[min(age + 1, oldest)] |= np.asarray(following) > 0
    return possible


def _complete_seasons(life: Life, table: RateTable, possible: np.ndarray) -> np.ndarray:
    """The seasons in which a rate has an estimate for every female that can occur."""
    lacking = possible[table.ages, :, None] & ~table.known.any(-1)
    if len(never := np.argwhere(lacking.all(-1))):
        age, kind = never[0]
        female = life.kinds().iloc[kind]
        after = f" whose previous_state is {female['previous_state']}" if life.shape.earlier_states > 1 else ""
        raise InputError(
            f"The study has no estimate of {table.rate.name} at age {table.ages[age]:g}, for a "
            f"{female['state']}{after}, and growth needs every age from 0."
        )
    return ~lacking.any((0, 1))


def _by_age(each: list[Redrawn], ages: np.ndarray) -> Redrawn:
    """One set of effects for each age, as a single effect whose cohorts are counted back from the present."""
    block = each[0].block
    keys = [(*key, f"{age:g}") for age in ages for key in block.keys]
    group = (*block.group, parse_expression(COHORTS_BACK))
    crossed = Block(block.term, group, columns={key: k for k, key in enumerate(keys)})
    return Redrawn(crossed, np.concatenate([one.values for one in each], -1))
