"""Being away for a season or more, and coming back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.formula.predictor import Theta
from resight.formula.rates import Billing, Rate, Traits, only
from resight.hmm.expression import Array, stack, where
from resight.likelihood.about import About
from resight.likelihood.protocols import Entry, Factor, Part, Process
from resight.likelihood.scope import Scope

_ATTENDANCE = Factor("attendance", ["present", "away"], out_of_sight=["away"])
_CURE = "Only repeated visits within a season tell an animal that is away from one that is missed."
_AWAY = Traits(
    title="Away next season",
    noun="the chance of being away next season",
    billing=Billing.SUPPORTING,
    if_confounded=_CURE,
)
_BACK = Traits(title="Back next season", noun="the chance of coming back", billing=Billing.SUPPORTING)


@dataclass(frozen=True)
class Emigration(Process):
    """A survivor that is present `leaves` with this chance, and one that is away `returns` with that.

    Without the second, where an animal is next season does not depend on where it is now.
    """

    leaves: Rate
    returns: Rate | None

    def rates(self) -> Sequence[Rate]:
        """Emigration, and any returning."""
        return [self.leaves, self.returns] if self.returns else [self.leaves]

    def factor(self) -> Factor:
        """Whether the animal is present this season."""
        return _ATTENDANCE

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To be present, or away."""
        away = self.leaves(theta, cells)
        if self.returns:
            away = where((cells[_ATTENDANCE.name] == "away").to_numpy(), 1 - self.returns(theta, cells), away)
        return stack([1 - away, away])

    def about(self) -> About:
        """Which kind it is."""
        kind = "Markovian" if self.returns else "random"
        sentence = (
            f"Temporary emigration was {kind} (Kendall et al. 1997): a survivor could be away for a whole season, when "
            "it was not seen, but survived and changed state like the others."
        )
        return About({"temporary emigration": kind}, [sentence])


def emigration(scope: Scope) -> list[Part]:
    """The parts for temporary emigration, if the user asked for it. Every animal is present when it enters."""
    if not scope.given("emigration"):
        if scope.given("returning"):
            raise InputError("returning is for animals that are away. Give emigration too, or leave it out.")
        return []
    name = _ATTENDANCE.name
    if name in scope.variables.names:
        raise InputError(f"emigration needs the name {name} for itself. Rename that column or variable.")
    returns = None
    if scope.given("returning"):
        returns = scope.rate("returning", "1", "interval", applies=only(name, "away"), start=0.6, traits=_BACK)
    applies = only(name, "present") if returns else None
    leaves = scope.rate("emigration", "1", "interval", applies=applies, start=0.2, traits=_AWAY)
    return [Emigration(leaves, returns), Entry(name, np.zeros(len(scope.occasions.names), int))]
