"""A rate that follows from others and has no parameters of its own, such as 1 − survival."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from resight.engine.expression import Array
from resight.formula.effects.effect import LinearEffect, PredictionTheta
from resight.formula.language.variables import Variables
from resight.formula.links.link import Link
from resight.formula.links.logit import LOGIT
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import CellFinder, Rate
from resight.formula.rates.rate_spec import RateInfo, specify_rate, unique

type RateFunction = Callable[[PredictionTheta | None, pd.DataFrame], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class CompoundRate(Rate):
    """A rate that a `function` computes from its `components`. It has all their variables."""

    components: Sequence[Rate]
    function: RateFunction

    @classmethod
    def from_rates(
        cls,
        name: str,
        text: str,
        components: Sequence[Rate],
        function: RateFunction,
        *,
        link: Link = LOGIT,
        info: RateInfo | None = None,
        supplied_variables: Sequence[str] = (),
        is_tabulated: bool = True,
    ) -> Self:
        """Return a compound rate that has its components' cells.

        `text` says how it is computed, and `link` only gives its range and its scale. The function
        itself must fill in the `supplied_variables`.
        """
        fixed_variables = []
        further_variables = []
        factor_variables = set()
        compared_variables = set()
        for rate in components:
            fixed_variables += rate.fixed_variables
            if rate.target:
                fixed_variables.append(rate.target)
            further_variables += rate.all_variables
            factor_variables |= rate.factor_variables
            compared_variables |= rate.compared_variables
        all_variables = _without(fixed_variables + further_variables, supplied_variables)

        variables = _shared_variables(components)
        timing = components[0].timing
        spec = replace(
            specify_rate(name, RateSettings(), "1", variables, timing, link=link, info=info),
            text=text,
            fixed_variables=_without(fixed_variables, supplied_variables),
            all_variables=all_variables,
            base_variables=variables.base_of(all_variables),
            factor_variables=factor_variables,
            compared_variables=compared_variables,
            supplied_variables=frozenset(supplied_variables),
            is_tabulated=is_tabulated,
        )
        rate = cls(**spec.spec_fields(), components=components, function=function)
        return replace(rate, cells=rate._cells_of_components())

    def note_cells(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> None:
        """Tell a `CellFinder` where the rate has a value, since no likelihood calls it there."""
        if isinstance(theta, CellFinder):
            theta.note(self.name, cells)

    def bind(self, cells: pd.DataFrame | None) -> Self:
        """Return the rate with these cells in the place of its components'. None keeps theirs."""
        if cells is None:
            return self
        distinct_cells = cells.iloc[self._number_cells(cells).first]
        return replace(self, cells=self._add_derived_variables(distinct_cells))

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return the rate in each cell, of shape (..., cells)."""
        for variables in _variables_with_age_classes(self.components):
            if variables.age_classes != self.variables.age_classes:
                # Each component then finds its own class from the age.
                cells = cells.drop(columns="age_class", errors="ignore")
        return self.function(theta, cells)

    @property
    def sources(self) -> Sequence[Rate]:
        """The rates whose parameters it reads."""
        sources: list[Rate] = []
        for rate in self.components:
            sources += rate.sources
        return sources

    @property
    def linear_effects(self) -> Sequence[LinearEffect]:
        """The linear effects of all its components."""
        effects: list[LinearEffect] = []
        for rate in self.components:
            effects += rate.linear_effects
        return effects

    def prediction_variables(self, given: Mapping[str, object]) -> list[str]:
        """Return the variables that a prediction of any of its components needs."""
        names = list(self.fixed_variables)
        for rate in self.components:
            names += rate.prediction_variables(given)
        return _without(names, list(self.supplied_variables))

    def _cells_of_components(self) -> pd.DataFrame:
        """Return the first component's cells, with those of the others that act at the same time."""
        first, *others = self.components
        more_cells = []
        for rate in others:
            if rate.timing == self.timing and not rate.target and len(rate.cells):
                more_cells.append(rate.cells)
        if first.cells.empty or not more_cells:
            return first.cells
        cells = pd.concat([first.cells, *more_cells], join="inner", ignore_index=True)
        return self._add_derived_variables(cells)


def _without(names: Sequence[str], left_out: Sequence[str]) -> list[str]:
    """Return the distinct names that are not left out."""
    return [name for name in unique(names) if name not in left_out]


def _shared_variables(components: Sequence[Rate]) -> Variables:
    """Return the variables of all the components. Their age classes have the cuts of each."""
    first_ages: set[int] = set()
    for variables in _variables_with_age_classes(components):
        first_ages.update(variables.age_classes or ())
    base: frozenset[str] = frozenset()
    for rate in components:
        base |= rate.variables.base
    variables = components[0].variables
    return replace(variables, base=base, age_classes=sorted(first_ages) or variables.age_classes)


def _variables_with_age_classes(components: Sequence[Rate]) -> list[Variables]:
    """Return the `Variables` of each component that depends on `age_class`."""
    found = []
    for rate in components:
        if "age_class" in rate.variables.expand_definitions(rate.all_variables):
            found.append(rate.variables)
    return found
