"""One rate for every kind of female at every age, in some seasons."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter
from resight.errors import InputError, listing
from resight.formula.language.syntax import variables_of
from resight.formula.predictor import Redrawn, Theta
from resight.formula.rates.new_levels import Effect, apart_from_season, split_effects
from resight.formula.rates.rate import COHORTS_BACK, Rate
from resight.model.demography.life_cycle import Life
from resight.model.predict.grid import Levels, typed


@dataclass(frozen=True)
class RateTable:
    """One rate's cells, as (age, kind, season, cohort).

    The last two have one level unless the rate reads them.

    `effects` are the random effects that a typical season leaves out. `probe` is the rate at some
    small parameters, which shows the cells that have no estimate, and those that are exactly 0 or
    1.
    """

    rate: Rate
    ages: np.ndarray
    cells: pd.DataFrame
    effects: list[Effect]
    probe: np.ndarray

    @classmethod
    def of(
        cls,
        life: Life,
        rate: Rate,
        ages: np.ndarray,
        seasons: np.ndarray,
        by_name: bool,
        to: object = None,
    ) -> RateTable:
        """For these ages and seasons; and of a transition, for the move `to` one level.

        Seasons that were asked for `by_name` keep their own random effects.
        """
        given = {name: value for name, value in life.variables.items() if name != "season"}
        roots, effects = _needs(life, rate, given, by_name)
        # such a rate goes by the age and season at the interval's end
        later = int(rate.info.after_state)
        given |= {} if to is None else {str(rate.target): to}
        axes = {  # pups enter at the interval's end
            "season": typed(rate, "season", seasons + (later or rate.timing == "entry"))
            if "season" in roots
            else None,
            "cohort": _cohorts(rate) if "cohort" in roots else None,
        }
        kinds = life.kinds()
        shape = (
            len(ages),
            len(kinds),
            *(1 if levels is None else len(levels) for levels in axes.values()),
        )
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
        small = {
            p.name: np.zeros(len(p.labels)) + (p.start if p.role == "shape" else 0)
            for p in parameters
        }
        probe = rate.at({**small, **_zeroed(effects)}, cells)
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
            lacking = [
                v for v in variables_of(effect.block.term) if not variables.derivable(v, present)
            ]
            if lacking:
                names = listing(sorted(variables.roots(lacking) - {*self.cells}))
                raise InputError(
                    f"{self.rate.name} varies by {effect.parameter.term}. Give a value for {names}."
                )

    def values(self, theta: Theta, redrawn: Mapping[str, Redrawn]) -> Array:
        """As (..., age, kind, season), averaged over cohorts, and 0 where there is no estimate."""
        known = self.known
        found = self.rate.at(
            {**theta, **_zeroed(self.effects), **redrawn}, self.cells[known.ravel()]
        )
        return scatter(known, found).sum(-1) / np.maximum(known.sum(-1), 1)


def _zeroed(effects: list[Effect]) -> dict[str, None]:
    return {effect.parameter.name: None for effect in effects}


def _needs(
    life: Life, rate: Rate, given: Mapping[str, object], by_name: bool
) -> tuple[set[str], list[Effect]]:
    """The base variables that a rate's table must vary, and the random effects that it leaves out."""
    variables, known = rate.variables, {*life.carried, *given, *rate.fixed_needs, *rate.supplied}
    if not life.plain:
        known = apart_from_season(rate, known) - ({"cohort"} - given.keys())
    needed, effects = split_effects(rate, known | {"season"} if by_name else known)
    for effect in effects:
        # A population spread over sites with their own effects does not grow as one at a typical
        # site does.
        unplaced = set().union(*effect.roots) - life.settled - rate.supplied
        if unplaced and not life.plain:
            raise InputError(
                f"The rates vary by {effect.parameter.term}. Give a value for "
                f"{listing(sorted(unplaced))}."
            )
    slopes = variables_of(*(effect.block.term for effect in effects))
    needed += [name for name in slopes if variables.roots([name]) & {"season", "cohort"}]
    lacking = [
        name for name in [*needed, *rate.fixed_needs] if not variables.derivable(name, given)
    ]
    return variables.roots(lacking) - given.keys(), effects


def _cohorts(rate: Rate) -> Levels:
    cohorts = rate.cells["cohort"].drop_duplicates().sort_values()
    return (cohorts[cohorts != "unknown"] if len(cohorts) > 1 else cohorts).array
