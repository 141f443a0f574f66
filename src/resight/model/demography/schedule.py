"""Survival and breeding for every kind of female at every age: in a typical season, a given one, or
coming ones.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate, stack
from resight.errors import InputError
from resight.formula.design_matrix import Block
from resight.formula.language.syntax import parse_expression
from resight.formula.predictor import Redrawn, Theta
from resight.formula.rates.rate import COHORTS_BACK, Rate
from resight.model.demography.life_cycle import Life, VitalRates
from resight.model.demography.rate_table import RateTable
from resight.model.layout import Numbers


class Tables(NamedTuple):
    """Those of all the rates of a life."""

    survival: list[RateTable]  # from the youngest age up
    breeding: RateTable
    changes: dict[str, list[RateTable]]  # by factor, one for the move to each level
    at_birth: list[RateTable]

    @classmethod
    def of(cls, life: Life, seasons: np.ndarray, by_name: bool) -> Tables:
        """As `RateTable.of` takes these."""

        def table(rate: Rate, ages: np.ndarray = life.ages, to: object = None) -> RateTable:
            return RateTable.of(life, rate, ages, seasons, by_name, to)

        yearly, first_year, _ = life.vitals.lifespan
        pups, older = life.ages[:1], life.ages[1:]
        return cls(
            survival=[table(first_year, pups), table(yearly, older)]
            if first_year
            else [table(yearly)],
            breeding=table(life.vitals.births.rate),
            changes={
                factor.name: [table(change, to=level) for level in factor.levels]
                for factor, _, change in life.courses
                if change
            },
            at_birth=[
                table(shares, pups) for _, shares, _ in life.courses if isinstance(shares, Rate)
            ],
        )

    @property
    def every(self) -> list[RateTable]:
        """All in one list."""
        return [*self.survival, self.breeding, *chain(*self.changes.values()), *self.at_birth]

    def gathered(self, life: Life, values: Callable[[RateTable], Array]) -> VitalRates:
        """From the `values` of each table, as (..., age, kind)."""
        kinds, levels = life.kinds(), life.levels
        changes: Array = np.ones((len(life.ages), len(kinds), levels.living))
        newborn: Array = life.newborn * life.recorded_shares
        for factor, _, change in life.courses:
            now = kinds[factor.name].array.codes
            step = (
                stack([*map(values, self.changes[factor.name])])
                if change
                else np.eye(len(factor.levels))[now]
            )
            changes = changes * step[..., levels.codes[factor.name]]
        for table in self.at_birth:
            newborn = newborn * values(table)[..., 0, :]
        if life.held:  # so the other factors have the shares that they have at that level
            newborn = newborn / newborn.sum(-1)[..., None]
        return VitalRates(
            concatenate([*map(values, self.survival)], -2), values(self.breeding), changes, newborn
        )


@dataclass(frozen=True)
class Schedule:
    """Survival and breeding in the same `seasons`: those in which each has every estimate that is
    needed.

    `usable` gives the seasons' places in the `tables`. `possible` says which (age, kind) a pup can
    grow into.
    """

    life: Life
    tables: Tables
    possible: np.ndarray
    usable: np.ndarray
    seasons: np.ndarray

    @classmethod
    def of(cls, life: Life, season: object = None) -> Schedule:
        """For one season: this, or the one among the life's variables.

        By default, for all of the study's.
        """
        season = life.variables.get("season") if season is None else season
        seasons = np.array(
            life.vitals.occasions.seasons[:-1].tolist() if season is None else [season]
        )
        tables = Tables.of(life, seasons, by_name=season is not None)
        possible = _reachable(life, tables)
        usable = np.ones(len(seasons), bool)
        for table in tables.every:
            usable &= _complete_seasons(life, table, possible)
        if not usable.any():
            raise InputError(
                "No season has an estimate of survival and of breeding at every age. Add season "
                "to the other terms, or use (1 | season), where it is now crossed with them."
            )
        return cls(life, tables, possible, np.flatnonzero(usable), seasons[usable])

    def only(self, kept: np.ndarray) -> Schedule:
        """Return the schedule for some of its `seasons`."""
        return replace(self, usable=self.usable[kept], seasons=self.seasons[kept])

    @property
    def varies(self) -> bool:
        """Whether any rate differs from year to year, by fixed effects of the seasons or by random
        effects.
        """
        has_seasons = len(self.usable) > 1 and any(table.by_season for table in self.tables.every)
        effects = [effect for table in self.tables.every for effect in table.effects]
        return has_seasons or any(
            effect.goes_by("season") or effect.goes_by("cohort") for effect in effects
        )

    def typical(self, theta: Theta) -> VitalRates:
        """With random effects at zero, and averaged over the seasons."""
        return self._rates(
            theta, {}, lambda values: values[..., self.usable].sum(-1) / len(self.usable)
        )

    def future(
        self,
        theta: Numbers,
        years: int,
        rng: np.random.Generator,
        copied: np.ndarray | None = None,
        sign: int = 1,
    ) -> Callable[[int], VitalRates]:
        """The rates in each coming year, for draws of `theta`.

        Each year takes its fixed effects from one of the study's seasons, and has new random
        effects. A new cohort keeps its own as it ages. The seasons are taken at random, unless
        those `copied` are given as (years, draws). A `sign` of −1 mirrors every random effect.
        """
        for table in self.tables.every:
            table.refuse_open_slopes()
        effects = [(effect, table.ages) for table in self.tables.every for effect in table.effects]
        oldest, draws = self.life.ages[-1], len(next(iter(theta.values())))
        lifelong = {
            effect.parameter.name: [
                effect.redraw(theta, rng, "cohort") for _ in range(years + oldest + 1)
            ]
            for effect, _ in effects
            if effect.goes_by("cohort") and not effect.goes_by("season")
        }

        def rates(year: int) -> VitalRates:
            redrawn = {}
            for effect, ages in effects:
                name = effect.parameter.name
                if name in lifelong:
                    redrawn[name] = _by_age(
                        [lifelong[name][year + oldest - age] for age in ages], ages
                    )
                elif effect.goes_by("season") and effect.goes_by("cohort"):
                    redrawn[name] = _by_age(
                        [effect.redraw(theta, rng, "season", "cohort") for _ in ages], ages
                    )
                elif effect.goes_by("season"):
                    redrawn[name] = effect.redraw(theta, rng, "season")
            signed = {
                name: Redrawn(block, sign * values) for name, (block, values) in redrawn.items()
            }
            seasons = rng.choice(self.usable, draws) if copied is None else copied[year]
            return self._rates(theta, signed, lambda values: values[np.arange(draws), ..., seasons])

        return rates

    def _rates(
        self, theta: Theta, redrawn: Mapping[str, Redrawn], over_seasons: Callable[[Array], Array]
    ) -> VitalRates:
        def values(table: RateTable) -> Array:
            by_season = table.values(theta, redrawn)
            return by_season[..., 0] if by_season.shape[-1] == 1 else over_seasons(by_season)

        rates = self.tables.gathered(self.life, values)
        if self.life.tag_loss:
            rates = rates._replace(
                survival=np.minimum(np.asarray(rates.survival) / (1 - self.life.tag_loss), 1)
            )
        if self.life.pup_survival is not None:
            is_pup = self.life.ages[:, None] == 0
            rates = rates._replace(
                survival=np.where(is_pup, self.life.pup_survival, np.asarray(rates.survival))
            )
        return rates


def _reachable(life: Life, tables: Tables) -> np.ndarray:
    def may_happen(table: RateTable) -> np.ndarray:
        """Pups without an estimate are refused later, by name, and not taken for none."""
        return 1.0 * ((table.probe > 0) | (~table.known & (table.rate.timing == "entry"))).any(
            (2, 3)
        )

    can, can_rest = tables.gathered(life, may_happen), 1.0 * (tables.breeding.probe < 1).any((2, 3))
    possible, oldest = np.zeros(can_rest.shape, bool), life.ages[-1]
    possible[0] = np.asarray(can.newborn) > 0
    for age in [*life.ages, *[oldest] * 3 * life.shape.levels]:  # the oldest age feeds itself
        following = life.older(
            possible[age] * can.breeding[age], possible[age] * can_rest[age], can.changes[age]
        )
        possible[min(age + 1, oldest)] |= np.asarray(following) > 0
    return possible


def _complete_seasons(life: Life, table: RateTable, possible: np.ndarray) -> np.ndarray:
    """The seasons in which a rate has an estimate for every female that can occur."""
    lacking = possible[table.ages, :, None] & ~table.known.any(-1)
    if len(never := np.argwhere(lacking.all(-1))):
        age, kind = never[0]
        female = life.kinds().iloc[kind]
        after = (
            f" whose previous_state is {female['previous_state']}"
            if life.shape.earlier_states > 1
            else ""
        )
        raise InputError(
            f"The study has no estimate of {table.rate.name} at age {table.ages[age]:g}, for a "
            f"{female['state']}{after}, and growth needs every age from 0."
        )
    return ~lacking.any((0, 1))


def _by_age(each: list[Redrawn], ages: np.ndarray) -> Redrawn:
    """One set of effects for each age, as a single effect whose cohorts are counted back from the
    present.
    """
    block = each[0].block
    keys = [(*key, f"{age:g}") for age in ages for key in block.keys]
    group = (*block.group, parse_expression(COHORTS_BACK))
    crossed = Block(block.term, group, columns={key: k for k, key in enumerate(keys)})
    return Redrawn(crossed, np.concatenate([one.values for one in each], -1))
