"""The kinds of female that a model tells apart, and how their numbers change from one season to the
next.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, stack
from resight.errors import InputError, listing
from resight.formula.language.evaluate import matches
from resight.formula.language.syntax import variables_of
from resight.formula.rates.rate import Rate
from resight.model.demography.vital_rates import BREEDING_STATES, Course, Vitals
from resight.model.encounters.quadrature import Quadrature
from resight.model.markov.entry_means import MOST_KINDS
from resight.model.markov.structure import States
from resight.model.predict.grid import is_many
from resight.study.cells import text

_LONG_LIFE = 50  # seasons
_LEAST_WEIGHT = 1e-6  # an animal effect rarer than this is in no real population


class Kinds(NamedTuple):
    """How many values each side of a female's kind takes."""

    own_effects: int
    levels: int  # every combination of those of the user's factors
    earlier_states: int
    states: int


class VitalRates(NamedTuple):
    """What becomes of each female in one season."""

    survival: Array  # (..., age, kind)
    breeding: Array  # (..., age, kind)
    changes: Array  # (..., age, kind, levels): a survivor's chance of each of those next season
    newborn: Array  # (..., kind): the shares of next season's pups


@dataclass(frozen=True)
class Life:
    """Females by (age, kind), from birth. The last age stands for all older ones too.

    A female's kind is her own effects, if a rate has (1 | animal); her levels of the user's
    factors, if they matter; her state last season, if a rate remembers it; and her state.

    Attributes
    ----------
    daughters
        The female pups that live to be tagged, for each breeder.
    tag_loss
        The yearly loss of the last tag, where survival includes it.
    variables
        The user's values for the other variables of the rates.
    plain
        Whether only age and state are followed, as the pup counts in a fit of format 1 did.
    least_ages
        How many ages to keep apart, at the least.
    pup_survival
        The user's first-year survival, in the place of the model's.
    """

    vitals: Vitals
    daughters: float
    tag_loss: float | None
    variables: Mapping[str, object]
    plain: bool = False
    least_ages: int = 0
    pup_survival: float | None = None

    @classmethod
    def of(
        cls,
        vitals: Vitals | None,
        daughters: float,
        tag_loss: float | None,
        variables: Mapping[str, object],
        plain: bool = False,
        pup_survival: float | None = None,
    ) -> Life:
        """Check what the user gave, and that it leaves no variable of the rates open."""
        if vitals is None:
            raise InputError(
                "Growth needs breeding: a BreedingModel of a study with status, or a PuppingModel."
            )
        if vitals.lifespan.includes_tag_loss != (tag_loss is not None):
            raise InputError(
                "Give tag_loss for a pupping model, and for no other. "
                "Its mortality includes the loss of the last tag, which would pass for decline."
            )
        if not (0 < daughters <= 1 and 0 <= (tag_loss or 0) < 1):
            raise InputError(
                "female_share and survival_to_tagging must be above 0 and at most 1, and tag_loss "
                "from 0 to under 1."
            )
        if pup_survival is not None and not 0 < pup_survival <= 1:
            raise InputError("pup_survival must be above 0 and at most 1.")
        life = cls(vitals, daughters, tag_loss, dict(variables), plain, pup_survival=pup_survival)
        _refuse_bad_variables(life)
        return life

    @cached_property
    def held(self) -> list[str]:
        """The factors that are fixed for life, and that the user gave a level: every pup has it."""
        return [
            name
            for name, course in self.vitals.courses.items()
            if name in self.variables and not course.change
        ]

    @cached_property
    def courses(self) -> list[Course]:
        """The factors that are `held`, that survival or breeding goes by, or that any of those goes
        by.
        """
        found = {name: self.vitals.courses[name] for name in self.held}
        rates = [*self.vitals.rates, *(rate for course in found.values() for rate in course.rates)]
        for rate in rates:
            for name, course in self.vitals.courses.items():
                if name in rate.roots and name not in found:
                    found[name] = course
                    rates += course.rates
        return list(found.values())

    @property
    def rates(self) -> list[Rate]:
        """Survival, breeding, and those of the `courses`."""
        return [*self.vitals.rates, *(rate for course in self.courses for rate in course.rates)]

    @property
    def sources(self) -> list[Rate]:
        """The rates that have their parameters, once each."""
        return list(dict.fromkeys(source for rate in self.rates for source in rate.sources))

    @cached_property
    def roots(self) -> set[str]:
        """The base variables of those."""
        return {root for rate in self.rates for root in rate.roots}

    @cached_property
    def carried(self) -> set[str]:
        """The variables that are followed through each female's life."""
        if self.plain:
            return {"age", "state"}
        carried = {
            "age",
            "state",
            "previous_state",
            *(course.factor.name for course in self.courses),
        } - {*self.held}
        is_age = self.vitals.occasions.newborn.all()  # of the time since marking
        return carried | {"since_marking"} if is_age else carried

    @property
    def survival_goes_by_age(self) -> bool:
        """Whether pups have a survival of their own, by any variable that tells them from older
        non-breeders.
        """
        return bool(
            self.vitals.lifespan.rate.roots
            & {"age", "since_marking", "previous_state"}
            & self.carried
        )

    @property
    def settled(self) -> set[str]:
        """The base variables that need no value from the user, or have one."""
        return {*self.carried, *self.variables, "season", "cohort"}

    @cached_property
    def oldest(self) -> int:
        """Older animals keep the rates of this age."""
        clocks = (self.carried & {"age", "since_marking"}) | {"cohort"}
        followed_to = self.vitals.lifespan.rate.cells["age"].max() if self.roots & clocks else 1
        return max(int(np.nan_to_num(followed_to, nan=1)), self.vitals.births.first_age)

    @cached_property
    def ages(self) -> np.ndarray:
        """Those that are kept apart."""
        return np.arange(max(self.oldest + 1, self.least_ages))

    @cached_property
    def _quadrature(self) -> Quadrature:
        rates = [] if self.plain else self.sources
        return Quadrature.over(rates, self.vitals.quadrature_points).above(_LEAST_WEIGHT)

    @cached_property
    def _earlier(self) -> list[str]:
        return (
            [*BREEDING_STATES, "none"]
            if "previous_state" in self.roots & self.carried
            else ["none"]
        )

    @cached_property
    def shape(self) -> Kinds:
        """The kinds, before they are flattened into one axis."""
        return Kinds(
            len(self._quadrature), self.levels.living, len(self._earlier), len(BREEDING_STATES)
        )

    @cached_property
    def levels(self) -> States:
        """Every combination of the levels of the `courses`."""
        return States.of([course.factor for course in self.courses], dead=0)

    @cached_property
    def newborn(self) -> np.ndarray:
        """Of the pups at any one of the `levels`, the share of each kind: non-breeders, with no
        earlier state.
        """
        shares = np.zeros(self.shape)
        shares[..., -1, 0] = self._quadrature.weights[:, None]
        return shares.ravel()

    @cached_property
    def recorded_shares(self) -> np.ndarray:
        """For each kind, the share of pups with its levels, in those factors that have no rate for
        entry.

        They are counted among the animals marked at birth, or else all, that are as the user's
        `variables` say.
        """
        occasions, kinds = self.vitals.occasions, self.kinds()
        like = occasions.newborn if occasions.newborn.any() else ~occasions.newborn
        for name, column in occasions.animals.items():
            if name in self.variables and column.nunique() <= MOST_KINDS:
                same = (
                    like
                    & (column.astype(object).map(text) == text(self.variables[name])).to_numpy()
                )
                like = same if same.any() else like
        agrees = np.ones((like.sum(), len(kinds)), bool)
        for factor, at_birth, _ in self.courses:
            if not isinstance(at_birth, Rate):
                agrees &= at_birth[like, None] == kinds[factor.name].array.codes
        for name in self.held:
            agrees &= matches(kinds[name].array, self.variables[name], name) == 1
        if not agrees.any():
            raise InputError(
                f"No pup has that {listing(self.held)}, so there are none to follow. Give another "
                "level."
            )
        return agrees.mean(0)

    def cohort_by_cohort(self) -> Life:
        """The same life, with older ages kept apart if each cohort is to have random effects of its
        own.
        """
        groups = [block.group for rate in self.rates for block, _ in rate.terms]
        if "cohort" in self.vitals.variables.roots(variables_of(*groups)):
            return replace(self, least_ages=_LONG_LIFE + 1)
        return self

    def kinds(self) -> pd.DataFrame:
        """The variables of each kind."""
        node, level, earlier, state = np.indices(self.shape).reshape(4, -1)
        own_effects = self._quadrature.nodes.iloc[node].reset_index(drop=True)
        return own_effects.assign(
            **self.levels.variables(level),
            previous_state=pd.Categorical(
                np.array(self._earlier)[earlier], [*BREEDING_STATES, "none"]
            ),
            state=pd.Categorical.from_codes(state, BREEDING_STATES),
        )

    def older(self, bred: Array, rested: Array, changes: Array) -> Array:
        """Survivors by their kind next season, from those of each kind now that will breed, and
        that will not.
        """
        by_level = stack([self._changed(rested, changes), self._changed(bred, changes)])
        lead = by_level.shape[:-2]
        # own effects, levels, state, next state
        moved = by_level.reshape(*lead, *self.shape, 2).sum(-3)
        if self.shape.earlier_states == 1:
            return moved.sum(-2).reshape(*lead, -1)
        without_a_past = moved[..., :1, :] * 0.0
        return concatenate([moved, without_a_past], -2).reshape(*lead, -1)

    def _changed(self, numbers: Array, changes: Array) -> Array:
        """The same females at next season's levels, and as yet in this season's states."""
        own_effects, levels, *_ = self.shape
        if levels == 1:
            return numbers
        each = (numbers * changes[..., level] for level in range(levels))
        arrived = stack(
            [one.reshape(*one.shape[:-1], own_effects, levels, -1).sum(-2) for one in each], -2
        )
        return arrived.reshape(*arrived.shape[:-3], -1)

    def advance(self, numbers: Array, rates: VitalRates) -> Array:
        """Next season's females from this season's, as (..., age, kind)."""
        alive = numbers * rates.survival
        bred = alive * rates.breeding
        older = self.older(bred, alive - bred, rates.changes)
        pups = bred.sum(-1).sum(-1)[..., None, None] * (
            self.daughters * rates.newborn[..., None, :]
        )
        oldest = older[..., -2:, :].sum(-2)[..., None, :]
        return concatenate([pups, older[..., :-2, :], oldest], -2)


def _refuse_bad_variables(life: Life) -> None:
    # Held at one level, such a factor would stand still where the model lets it change.
    if unfollowed := life.roots & life.vitals.other_factors - {"previous_state"}:
        names = listing(sorted(unfollowed))
        raise InputError(
            f"Survival or breeding goes by {names}, which a projection cannot follow through a "
            "life."
        )
    for name in life.levels.factors.keys() - {*life.held}:
        if life.vitals.courses[name].is_sex:
            raise InputError(
                f"The rates go by {name}, and only females are followed. Give theirs, as in "
                f"{name}='F'."
            )
    for name, value in life.variables.items():
        if is_many(value):
            raise InputError(f"Give one value for {name}.")
        if followed := life.vitals.variables.roots([name]) & life.carried:
            raise InputError(
                f"Leave out {name}: each female's {listing(sorted(followed))} is followed through "
                "her life."
            )
    for rate in life.sources:
        needed = [name for name in rate.fixed_needs if name != rate.target]
        lacking = [name for name in needed if not rate.variables.derivable(name, life.variables)]
        if unsettled := rate.variables.roots(lacking) - life.settled - {rate.target}:
            raise InputError(
                f"{rate.name} varies with {listing(sorted(unsettled))}. Give a value for each, as "
                "in sex='F'."
            )
