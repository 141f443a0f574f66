"""The rates of survival and breeding that a model's parts give to a projection."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.effects.effect import PredictionTheta
from resight.formula.language.variables import Variables
from resight.formula.rates.compound import CompoundRate
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import SurvivalIs
from resight.model.encounters.occasions import Occasions
from resight.model.model_settings import MarkovSettings
from resight.model.parts_by_kind import PartsByKind
from resight.model.protocols.intervals import CausesOfDeath
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Births, Factor, YearlySurvival

BREEDING_STATES = ["nonbreeder", "breeder"]


class LifelongFactor(NamedTuple):
    """A factor of the user's own, as a projection follows it through a life.

    Its levels `at_birth` are given by a rate, or else by each real animal's level at entry.
    """

    factor: Factor
    at_birth: Rate | np.ndarray
    transition: Rate | None

    @property
    def is_sex(self) -> bool:
        """Whether the factor seems to tell females from males, by its name or its levels."""
        levels = {str(level).lower() for level in self.factor.levels}
        is_named_so = self.factor.name.lower() in ("sex", "gender")
        return is_named_so or levels >= {"f", "m"} or levels >= {"female", "male"}

    @property
    def rates(self) -> list[Rate]:
        """The factor's rates: any shares at birth, and any transition."""
        return [rate for rate in (self.at_birth, self.transition) if isinstance(rate, Rate)]


@dataclass(frozen=True)
class VitalRates:
    """The very rates that a likelihood steps by, with the study that they were fitted to.

    Attributes
    ----------
    follows_marks
        Whether the loss of marks is told from death.
    user_factors
        The user's own factors, by name.
    other_factors
        The names of the state's other factors, besides those, breeding and marks.
    some_leave
        Whether a living animal can leave for good.
    causes_removed
        The causes of death that were taken away from survival.
    cautions
        What a reader should know of these rates.
    """

    survival: YearlySurvival
    births: Births
    follows_marks: bool
    user_factors: Mapping[str, LifelongFactor]
    other_factors: frozenset[str]
    some_leave: bool
    occasions: Occasions
    variables: Variables
    quadrature_points: int
    survival_is: SurvivalIs
    causes: CausesOfDeath | None
    causes_removed: Sequence[str] = ()
    cautions: Sequence[str] = ()

    @classmethod
    def from_parts[S: MarkovSettings](
        cls, build: BuildContext[S], part_list: Sequence[Part]
    ) -> VitalRates | None:
        """Gather the rates from a model's parts, or return None if no part breeds."""
        parts = PartsByKind.from_parts(part_list)
        births = None
        factors = []
        for process in parts.processes:
            if process.births():
                births = process.births()
            else:
                factors.append(process.factor())
        if births is None:
            return None

        user_factors = {}
        for name, process in parts.user_factors.items():
            entry = parts.entries[name]
            at_birth = entry.shares or entry.known_level
            user_factors[name] = LifelongFactor(
                process.factor(), at_birth, process.transition_rate()
            )
        others = [factor.name for factor in factors if not (factor.is_marks or factor.is_users)]
        return cls(
            survival=parts.mortality.yearly_survival(),
            births=births,
            follows_marks=any(factor.is_marks for factor in factors),
            user_factors=user_factors,
            other_factors=frozenset(others),
            some_leave=any(factor.gone for factor in factors),
            occasions=build.occasions,
            variables=build.variables,
            quadrature_points=build.settings.quadrature,
            survival_is=parts.survival_is,
            causes=parts.fates.causes_of_death() if parts.fates else None,
        )

    @property
    def rates(self) -> list[Rate]:
        """Survival from the youngest age up, and then breeding."""
        rates = [self.survival.rate, self.births.rate]
        if self.survival.first_year:
            return [self.survival.first_year, *rates]
        return rates

    @property
    def sources(self) -> list[Rate]:
        """The distinct rates whose parameters survival and breeding read."""
        return sources_of(self.rates)

    def with_survival(self, combine: Callable[[Array, Array], Array], other: Rate) -> VitalRates:
        """Return the rates with survival at every age replaced by `combine(survival, other)`.

        If the other rate is multinomial, `combine` gets all its levels and must pick among them.
        """

        def changed(survival: Rate) -> Rate:
            def function(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
                return combine(survival(theta, cells), other(theta, cells))

            supplied = [other.target] if other.target else []
            return CompoundRate.from_rates(
                survival.name,
                survival.text,
                [survival, other],
                function,
                supplied_variables=supplied,
            )

        survival = self.survival._replace(rate=changed(self.survival.rate))
        if survival.first_year:
            survival = survival._replace(first_year=changed(survival.first_year))
        return replace(self, survival=survival)


def sources_of(rates: Sequence[Rate]) -> list[Rate]:
    """Return the distinct rates whose parameters some rates read."""
    sources: list[Rate] = []
    for rate in rates:
        sources += rate.sources
    return list(dict.fromkeys(sources))
