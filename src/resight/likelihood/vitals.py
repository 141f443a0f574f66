"""What the parts say of survival and breeding, from which a population is projected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from resight.formula.rates import Rate
from resight.formula.variables import Variables
from resight.likelihood.occasions import Occasions
from resight.likelihood.protocols import Births, Lifespan, Mortality, Part, Process, Reproduction
from resight.likelihood.scope import Scope
from resight.likelihood.settings import MarkovSettings

BREEDING_STATES = ["nonbreeder", "breeder"]


@dataclass(frozen=True)
class Vitals:
    """The very rates that the likelihood steps by, with the study that they were fitted to."""

    lifespan: Lifespan
    births: Births
    follows_marks: bool  # whether the loss of marks is told from death
    other_factors: frozenset[str]  # of the state, besides breeding and marks
    occasions: Occasions
    variables: Variables
    quadrature_points: int

    @classmethod
    def of[S: MarkovSettings](cls, scope: Scope[S], parts: Sequence[Part]) -> Vitals | None:
        """None if no part breeds."""
        breeding = next((part for part in parts if isinstance(part, Reproduction)), None)
        if breeding is None:
            return None
        lifespan = next(part for part in parts if isinstance(part, Mortality)).lifespan()
        factors = [part.factor() for part in parts if isinstance(part, Process) and part is not breeding]
        return cls(
            lifespan=lifespan,
            births=breeding.births(),
            follows_marks=any(factor.of_marks for factor in factors),
            other_factors=frozenset(factor.name for factor in factors if not factor.of_marks),
            occasions=scope.occasions,
            variables=scope.variables,
            quadrature_points=scope.settings.quadrature,
        )

    @property
    def rates(self) -> list[Rate]:
        """Survival from the youngest age up, and then breeding."""
        first_year = [self.lifespan.first_year] if self.lifespan.first_year else []
        return [*first_year, self.lifespan.rate, self.births.rate]
