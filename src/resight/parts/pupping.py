"""Whether a surviving cow pups, as Gilbert and Chilvers count it: by her age in the season of the birth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from resight.formula.curves import Curve
from resight.formula.predictor import Theta
from resight.formula.rates import Billing, RateOptions, Traits
from resight.hmm.expression import Array
from resight.likelihood.about import About
from resight.likelihood.scope import RateMaker
from resight.parts.age_curves import DOME
from resight.parts.breeding import Breeding, old_enough

_TRAITS = Traits(
    title="Pupping probability",
    noun="the chance of a pup",
    billing=Billing.MAIN,
    state_names={"breeder": "after a pup", "nonbreeder": "after no pup"},
    after_state=True,
)


@dataclass(frozen=True)
class Pupping(Breeding):
    """Breeding whose `chance` goes by this season's state, but by next season's age and year."""

    @classmethod
    def of(cls, maker: RateMaker, first_age: int) -> Pupping:
        """With the user's formula, or else the report's dome."""
        traits = replace(_TRAITS, least_age=first_age)
        options: RateOptions = {"applies": lambda cells: old_enough(cells, first_age), "traits": traits}
        if maker.has_formula("pupping"):
            return cls(maker.rate("pupping", "", "season", **options), first_age)
        return cls(maker.curve("pupping", DOME, "season", Curve, **options), first_age)

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """As for breeding, once every clock is a year on."""
        season = cells["season"].array
        clocks = {name: cells[name] + 1 for name in ("age", "since_marking") if name in cells}
        later = cells.assign(season=pd.Categorical.from_codes(season.codes + 1, season.categories), **clocks)
        return super().step(theta, later)

    def about(self) -> About:
        """Nothing: with no status recorded, there is no check for memory."""
        return About()
