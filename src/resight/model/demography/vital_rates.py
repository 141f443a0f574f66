"""What the parts say of survival and breeding, from which a population is projected."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.language.variables import Variables
from resight.formula.predictor import PredictionTheta
from resight.formula.rates.compound import Compound
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.description import APPARENT, SurvivalIs
from resight.model.encounters.occasions import Occasions
from resight.model.model_settings import MarkovSettings
from resight.model.protocols import (
    Births,
    Entry,
    Factor,
    Lifespan,
    Mortality,
    Part,
    Process,
    Recovery,
    Reproduction,
    Trait,
)

BREEDING_STATES = ["nonbreeder", "breeder"]

type Change = Callable[[Array, Array], Array]  # from survival and another rate


class Course(NamedTuple):
    """A factor of the user's own through a life: any `change`, and its levels `at_birth`.

    Those are a rate, or else each animal's level at entry.
    """

    factor: Factor
    at_birth: Rate | np.ndarray
    change: Rate | None

    @classmethod
    def of(cls, trait: Trait, entry: Entry) -> Course:
        """From its two parts."""
        return cls(trait.factor(), entry.chances or entry.known, trait.change())

    @property
    def is_sex(self) -> bool:
        """Whether it seems to tell females from males, by its name or its levels."""
        levels = {str(level).lower() for level in self.factor.levels}
        return (
            self.factor.name.lower() in ("sex", "gender")
            or levels >= {"f", "m"}
            or levels >= {"female", "male"}
        )

    @property
    def rates(self) -> list[Rate]:
        """Those that it has."""
        return [rate for rate in (self.at_birth, self.change) if isinstance(rate, Rate)]


@dataclass(frozen=True)
class Vitals:
    """The very rates that the likelihood steps by, with the study that they were fitted to."""

    lifespan: Lifespan
    births: Births
    follows_marks: bool  # whether the loss of marks is told from death
    courses: Mapping[str, Course]  # of the user's own factors
    other_factors: frozenset[str]  # of the state, besides those, breeding and marks
    some_leave: bool  # whether a living animal can leave for good
    occasions: Occasions
    variables: Variables
    quadrature_points: int
    survival_is: SurvivalIs
    causes: Rate | None  # their shares of the deaths
    shares_are_of_the_found: bool  # and not of all deaths
    without: Sequence[str] = ()  # the causes that were taken away
    cautions: Sequence[str] = ()  # about these rates

    @classmethod
    def of[S: MarkovSettings](cls, build: BuildContext[S], parts: Sequence[Part]) -> Vitals | None:
        """None if no part breeds."""
        breeding = next((part for part in parts if isinstance(part, Reproduction)), None)
        if breeding is None:
            return None
        lifespan = next(part for part in parts if isinstance(part, Mortality)).lifespan()
        factors = [
            part.factor() for part in parts if isinstance(part, Process) and part is not breeding
        ]
        recovery = next((part for part in parts if isinstance(part, Recovery)), None)
        entries = {part.factor: part for part in parts if isinstance(part, Entry)}
        traits = {part.factor().name: part for part in parts if isinstance(part, Trait)}
        return cls(
            lifespan=lifespan,
            births=breeding.births(),
            follows_marks=any(factor.of_marks for factor in factors),
            courses={name: Course.of(trait, entries[name]) for name, trait in traits.items()},
            other_factors=frozenset(factor.name for factor in factors if not factor.of_marks)
            - traits.keys(),
            some_leave=any(factor.gone for factor in factors),
            occasions=build.occasions,
            variables=build.variables,
            quadrature_points=build.settings.quadrature,
            survival_is=recovery.meaning() if recovery else APPARENT,
            causes=recovery.shares() if recovery else None,
            shares_are_of_the_found=recovery is not None and recovery.shares_are_of_the_found(),
        )

    def with_survival(self, change: Change, other: Rate) -> Vitals:
        """With survival at every age changed by some `other` rate.

        If that is a choice, `change` picks the levels.
        """

        def changed(survival: Rate) -> Rate:
            def function(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
                return change(survival(theta, cells), other(theta, cells))

            supplied = [other.target] if other.target else []
            return Compound(survival.name, survival.text, [survival, other], function, supplied)

        rate, first_year, includes_tag_loss = self.lifespan
        lifespan = Lifespan(changed(rate), first_year and changed(first_year), includes_tag_loss)
        return replace(self, lifespan=lifespan)

    @property
    def rates(self) -> list[Rate]:
        """Survival from the youngest age up, and then breeding."""
        first_year = [self.lifespan.first_year] if self.lifespan.first_year else []
        return [*first_year, self.lifespan.rate, self.births.rate]

    @property
    def sources(self) -> list[Rate]:
        """The rates that have their parameters, once each."""
        return list(dict.fromkeys(source for rate in self.rates for source in rate.sources))
