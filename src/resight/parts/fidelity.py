"""Staying where a living animal can be seen, or leaving for good."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.formula.predictor import Theta
from resight.formula.rates import Billing, Rate, Traits, only
from resight.hmm.expression import Array, stack
from resight.likelihood.about import About
from resight.likelihood.clocks import over_interval
from resight.likelihood.protocols import Entry, Factor, Process
from resight.likelihood.scope import Scope

_PRESENCE = Factor("presence", ["present", "gone"], out_of_sight=["gone"], gone=["gone"])


@dataclass(frozen=True)
class Fidelity(Process):
    """A survivor `stays` with this yearly chance. One that has gone lives on like the others."""

    stays: Rate
    intervals: np.ndarray  # (seasons,) in years

    @classmethod
    def of(cls, scope: Scope) -> Fidelity:
        """With the user's formula, or else one chance for all."""
        if _PRESENCE.name in scope.variables.names:
            raise InputError(f"fidelity needs the name {_PRESENCE.name} for itself. Rename that column or variable.")
        applies, traits = only(_PRESENCE.name, "present"), Traits(billing=Billing.SUPPORTING)
        stays = scope.rate("fidelity", "1", "interval", applies=applies, start=0.9, traits=traits)
        return cls(stays, scope.occasions.years_ahead("fidelity"))

    def entry(self, scope: Scope) -> Entry:
        """Every animal is present when it is marked."""
        return Entry(_PRESENCE.name, np.zeros(len(scope.occasions.names), int))

    def rates(self) -> Sequence[Rate]:
        """Fidelity."""
        return [self.stays]

    def factor(self) -> Factor:
        """Whether the animal is present."""
        return _PRESENCE

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To stay, or to be gone."""
        stays = over_interval(self.stays(theta, cells), self.intervals[cells["season"].array.codes])
        return stack([stays, 1 - stays])

    def about(self) -> About:
        """What becomes of those that leave."""
        sentence = (
            "A survivor could leave for good (Burnham 1993). It was then never seen alive, but survived and was "
            "reported dead like those that stayed."
        )
        return About(methods=[sentence])
