"""The life cycle: the kinds of female that a model tells apart, and how their numbers change.

Females are counted by age and by *kind*. A female's kind is her own random effects, if a rate has
`(1 | animal)`; her levels of the user's factors, if they matter; her state last season, if a rate
remembers it; and her state. The last age stands for all older ones too.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, stack
from resight.errors import InputError, listing
from resight.formula.language.evaluate import matches
from resight.formula.language.syntax import variables_of
from resight.formula.rates.new_levels import OpenEffect, split_effects, without_season_identifiers
from resight.formula.rates.rate import Rate
from resight.model.demography.vital_rates import (
    BREEDING_STATES,
    LifelongFactor,
    VitalRates,
    sources_of,
)
from resight.model.encounters.quadrature import Quadrature
from resight.model.markov.entry_means import MAX_KINDS
from resight.model.markov.states import States
from resight.model.predict.grid import is_many
from resight.study.cells import text

_LONG_LIFE = 50  # seasons
_RAREST_EFFECT = 1e-6  # an animal effect with less weight than this is in no real population


class KindShape(NamedTuple):
    """The number of values that each side of a female's kind takes."""

    animal_effects: int
    levels: int  # every combination of those of the user's factors
    previous_states: int
    states: int


class SeasonRates(NamedTuple):
    """The chances of what becomes of each female in one season."""

    survival: Array  # (..., age, kind)
    breeding: Array  # (..., age, kind)
    level_changes: Array  # (..., age, kind, levels): a survivor's chance of each next season
    newborn: Array  # (..., kind): the shares of next season's pups


@dataclass(frozen=True)
class LifeCycle:
    """The life of a female from birth, under some vital rates.

    Attributes
    ----------
    daughters
        The female pups that live to be tagged, for each breeder.
    tag_loss
        The yearly loss of the last tag, where survival includes it.
    given
        The user's values for the other variables of the rates.
    min_age_count
        The least number of ages to keep apart.
    pup_survival
        The user's first-year survival, in the place of the model's.
    """

    vital_rates: VitalRates
    daughters: float
    tag_loss: float | None
    given: Mapping[str, object]
    min_age_count: int = 0
    pup_survival: float | None = None

    @classmethod
    def checked(
        cls,
        vital_rates: VitalRates | None,
        daughters: float,
        tag_loss: float | None,
        given: Mapping[str, object],
        pup_survival: float | None = None,
    ) -> Self:
        """Return a life cycle, after checking that the user's values leave no variable open."""
        if vital_rates is None:
            raise InputError(
                "Growth needs breeding: a BreedingModel of a study with status, or a PuppingModel."
            )
        if vital_rates.survival.includes_tag_loss != (tag_loss is not None):
            raise InputError(
                "Give tag_loss for a pupping model, and for no other. Its mortality includes the "
                "loss of the last tag, which would pass for decline."
            )
        if not (0 < daughters <= 1 and 0 <= (tag_loss or 0) < 1):
            raise InputError(
                "female_share and survival_to_tagging must be above 0 and at most 1, and tag_loss "
                "from 0 to under 1."
            )
        if pup_survival is not None and not 0 < pup_survival <= 1:
            raise InputError("pup_survival must be above 0 and at most 1.")
        life = cls(vital_rates, daughters, tag_loss, dict(given), pup_survival=pup_survival)
        _refuse_factors_not_followed(life)
        _refuse_bad_given_values(life)
        _refuse_open_variables(life)
        return life

    @cached_property
    def held_factors(self) -> list[str]:
        """The factors that are fixed for life, and whose level the user gave for every pup."""
        factors = self.vital_rates.user_factors
        return [name for name in factors if name in self.given and not factors[name].transition]

    @cached_property
    def factors(self) -> list[LifelongFactor]:
        """The user's factors that are held, or that a vital rate depends on, even indirectly."""
        all_factors = self.vital_rates.user_factors
        relevant = {name: all_factors[name] for name in self.held_factors}
        rates = self.vital_rates.rates
        for factor in relevant.values():
            rates += factor.rates
        for rate in rates:  # which grows as factors are found
            for name, factor in all_factors.items():
                if name in rate.base_variables and name not in relevant:
                    relevant[name] = factor
                    rates += factor.rates
        return list(relevant.values())

    @property
    def rates(self) -> list[Rate]:
        """Survival, breeding, and the rates of the `factors`."""
        rates = self.vital_rates.rates
        for factor in self.factors:
            rates += factor.rates
        return rates

    @property
    def sources(self) -> list[Rate]:
        """The distinct rates whose parameters the life cycle reads."""
        return sources_of(self.rates)

    @cached_property
    def base_variables(self) -> set[str]:
        """The base variables of all the life cycle's rates."""
        return set().union(*(rate.base_variables for rate in self.rates))

    @cached_property
    def followed_variables(self) -> set[str]:
        """The variables that are followed through each female's life."""
        names = {"age", "state", "previous_state"}
        names.update(lifelong.factor.name for lifelong in self.factors)
        if self.vital_rates.occasions.marked_at_birth.all():  # so the time since marking is the age
            names.add("since_marking")
        return names.difference(self.held_factors)

    @property
    def settled_variables(self) -> set[str]:
        """The base variables that need no value from the user, or have one."""
        return {*self.followed_variables, *self.given, "season", "cohort"}

    @property
    def survival_depends_on_age(self) -> bool:
        """Whether survival depends on any variable that tells pups from older non-breeders."""
        of_age = {"age", "since_marking", "previous_state"} & self.followed_variables
        return not of_age.isdisjoint(self.vital_rates.survival.rate.base_variables)

    @cached_property
    def oldest_age(self) -> int:
        """The age whose rates all older animals keep."""
        clocks = (self.followed_variables & {"age", "since_marking"}) | {"cohort"}
        oldest = 1
        if self.base_variables & clocks:
            oldest_in_study = self.vital_rates.survival.rate.cells["age"].max()
            oldest = int(np.nan_to_num(oldest_in_study, nan=1))
        return max(oldest, self.vital_rates.births.first_age)

    @cached_property
    def ages(self) -> np.ndarray:
        """The ages that are kept apart."""
        return np.arange(max(self.oldest_age + 1, self.min_age_count))

    @cached_property
    def animal_effects(self) -> Quadrature:
        """The values that a female's own random effects take, with their weights."""
        quadrature = Quadrature.for_rates(self.sources, self.vital_rates.quadrature_points)
        return quadrature.without_light_nodes(_RAREST_EFFECT)

    @cached_property
    def levels(self) -> States:
        """Every combination of the levels of the `factors`."""
        return States.from_factors([lifelong.factor for lifelong in self.factors])

    @cached_property
    def _previous_states(self) -> list[str]:
        if "previous_state" in self.base_variables & self.followed_variables:
            return [*BREEDING_STATES, "none"]
        return ["none"]

    @cached_property
    def shape(self) -> KindShape:
        """The shape of the kinds, before they are flattened into one axis."""
        return KindShape(
            animal_effects=len(self.animal_effects),
            levels=self.levels.living,
            previous_states=len(self._previous_states),
            states=len(BREEDING_STATES),
        )

    def kinds(self) -> pd.DataFrame:
        """Return a row for each kind, with its variables."""
        node, level, previous, state = np.indices(self.shape).reshape(4, -1)
        previous_state = np.array(self._previous_states)[previous]
        kinds = self.animal_effects.nodes.iloc[node].reset_index(drop=True)
        return kinds.assign(
            **self.levels.variables(level),
            previous_state=pd.Categorical(previous_state, [*BREEDING_STATES, "none"]),
            state=pd.Categorical.from_codes(state, BREEDING_STATES),
        )

    @cached_property
    def newborn(self) -> np.ndarray:
        """The share of each kind among the pups of its levels: non-breeders, with no earlier state."""
        shares = np.zeros(self.shape)
        shares[..., -1, 0] = self.animal_effects.weights[:, None]
        return shares.ravel()

    @cached_property
    def recorded_shares(self) -> np.ndarray:
        """The share of pups that have each kind's levels, in the factors with no rate for entry."""
        kinds = self.kinds()
        is_counted = self._animals_like_pups()
        agrees = np.ones((is_counted.sum(), len(kinds)), bool)
        for factor, at_birth, _ in self.factors:
            if not isinstance(at_birth, Rate):
                agrees &= at_birth[is_counted, None] == kinds[factor.name].array.codes
        for name in self.held_factors:
            agrees &= matches(kinds[name].array, self.given[name], name) == 1
        if not agrees.any():
            raise InputError(
                f"No pup has that {listing(self.held_factors)}, so there are none to follow. Give "
                "another level."
            )
        return agrees.mean(0)

    def _animals_like_pups(self) -> np.ndarray:
        """Return a mask of those marked at birth, or else of all, that have the user's values."""
        occasions = self.vital_rates.occasions
        is_counted = occasions.marked_at_birth
        if not is_counted.any():
            is_counted = ~is_counted
        for name, column in occasions.animals.items():
            if name in self.given and column.nunique() <= MAX_KINDS:
                has_value = column.astype(object).map(text) == text(self.given[str(name)])
                narrowed = is_counted & has_value.to_numpy()
                if narrowed.any():
                    is_counted = narrowed
        return is_counted

    def cohort_by_cohort(self) -> LifeCycle:
        """Return the life cycle with older ages kept apart, if cohorts have random effects."""
        grouping_variables = []
        for rate in self.rates:
            for effect in rate.linear_effects:
                grouping_variables += variables_of(effect.block.group)
        if "cohort" in self.vital_rates.variables.base_of(grouping_variables):
            return replace(self, min_age_count=_LONG_LIFE + 1)
        return self

    def split_effects(
        self, rate: Rate, given: Collection[str], keeps_seasons: bool
    ) -> tuple[list[str], list[OpenEffect]]:
        """Return the variables of a rate's settled effects, and the effects that stay open.

        If it `keeps_seasons`, the study's own year effects count as settled.
        """
        known = {*self.followed_variables, *given, *rate.fixed_variables, *rate.supplied_variables}
        known = without_season_identifiers(rate, known)
        if "cohort" not in given:
            known.discard("cohort")
        if keeps_seasons:
            known.add("season")
        needed, open_effects = split_effects(rate, known)

        # A population spread over sites with their own effects does not grow as a typical site's
        # does.
        for effect in open_effects:
            group_variables = set().union(*effect.group_variables)
            unplaced = group_variables - self.settled_variables - rate.supplied_variables
            if unplaced:
                raise InputError(
                    f"The rates vary by {effect.parameter.term}. Give a value for "
                    f"{listing(sorted(unplaced))}."
                )
        return needed, open_effects

    def advance(self, numbers: Array, rates: SeasonRates) -> Array:
        """Return next season's females from this season's, of shape (..., age, kind)."""
        survivors = numbers * rates.survival
        breeders = survivors * rates.breeding
        older = self.next_kinds(breeders, survivors - breeders, rates.level_changes)
        all_breeders = breeders.sum(-1).sum(-1)[..., None, None]
        pups = all_breeders * (self.daughters * rates.newborn[..., None, :])
        oldest = older[..., -2:, :].sum(-2)[..., None, :]
        return concatenate([pups, older[..., :-2, :], oldest], -2)

    def next_kinds(self, breeders: Array, nonbreeders: Array, level_changes: Array) -> Array:
        """Return the survivors by next season's kind, from those that will breed and will not."""
        by_next_state = stack(
            [
                self._change_levels(nonbreeders, level_changes),
                self._change_levels(breeders, level_changes),
            ]
        )
        leading_shape = by_next_state.shape[:-2]

        # This season's previous state is forgotten. That leaves (effects, levels, state, next
        # state).
        moved = by_next_state.reshape(*leading_shape, *self.shape, 2).sum(-3)
        if self.shape.previous_states == 1:
            return moved.sum(-2).reshape(*leading_shape, -1)
        without_a_past = moved[..., :1, :] * 0.0
        return concatenate([moved, without_a_past], -2).reshape(*leading_shape, -1)

    def _change_levels(self, numbers: Array, level_changes: Array) -> Array:
        """Return some females at next season's levels, and as yet in this season's states."""
        shape = self.shape
        if shape.levels == 1:
            return numbers
        by_next_level = []
        for level in range(shape.levels):
            moving = numbers * level_changes[..., level]
            by_origin = moving.reshape(*moving.shape[:-1], shape.animal_effects, shape.levels, -1)
            by_next_level.append(by_origin.sum(-2))
        arrived = stack(by_next_level, -2)
        return arrived.reshape(*arrived.shape[:-3], -1)


def _refuse_factors_not_followed(life: LifeCycle) -> None:
    """Refuse rates that depend on a factor which a projection cannot follow, or on sex."""
    # Held at one level, such a factor would stand still where the model lets it change.
    not_followed = life.base_variables & life.vital_rates.other_factors - {"previous_state"}
    if not_followed:
        raise InputError(
            f"Survival or breeding goes by {listing(sorted(not_followed))}, which a projection "
            "cannot follow through a life."
        )
    for lifelong in life.factors:
        name = lifelong.factor.name
        if lifelong.is_sex and name not in life.held_factors:
            raise InputError(
                f"The rates go by {name}, and only females are followed. Give theirs, as in "
                f"{name}='F'."
            )


def _refuse_bad_given_values(life: LifeCycle) -> None:
    """Refuse several values for one variable, or a value for one that changes through life."""
    for name, value in life.given.items():
        if is_many(value):
            raise InputError(f"Give one value for {name}.")
        followed = life.vital_rates.variables.base_of([name]) & life.followed_variables
        if followed:
            raise InputError(
                f"Leave out {name}: each female's {listing(sorted(followed))} is followed through "
                "her life."
            )


def _refuse_open_variables(life: LifeCycle) -> None:
    """Refuse rates whose fixed terms depend on a variable that is neither followed nor given."""
    for rate in life.sources:
        variables = rate.variables
        needed = [name for name in rate.fixed_variables if name != rate.target]
        lacking = [name for name in needed if not variables.is_derivable(name, life.given)]
        unsettled = variables.base_of(lacking) - life.settled_variables - {rate.target}
        if unsettled:
            raise InputError(
                f"{rate.name} varies with {listing(sorted(unsettled))}. Give a value for each, as "
                "in sex='F'."
            )
