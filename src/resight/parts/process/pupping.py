"""Whether a surviving cow pups, as Gilbert and Chilvers count it: by her age in the season of the
birth.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.predictor import Theta
from resight.formula.rates.curves import Curve
from resight.formula.rates.rate import Prominence, RateInfo, RateOptions
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.model_settings import RunsInTime
from resight.parts.process.age_curves import DOME
from resight.parts.process.breeding import Breeding, old_enough

_CLOCKS: tuple[RunsInTime, ...] = ("age", "since_marking")
_TRAITS = RateInfo(
    title="Pupping probability",
    noun="the chance of a pup",
    prominence=Prominence.MAIN,
    state_names={"breeder": "after a pup", "nonbreeder": "after no pup"},
    after_state=True,
)


@dataclass(frozen=True)
class Pupping(Breeding):
    """Breeding whose `chance` goes by this season's state, but by next season's age and year."""

    # how far each clock runs over the interval that each season opens
    ahead: Mapping[RunsInTime, np.ndarray]

    @classmethod
    def of(cls, maker: BuildContext, first_age: int) -> Pupping:
        """With the user's formula, or else the report's dome."""
        traits = replace(_TRAITS, least_age=first_age)
        options: RateOptions = {
            "applies": lambda cells: old_enough(cells, first_age),
            "info": traits,
        }
        ahead = {name: maker.occasions.years_ahead(name) for name in _CLOCKS}
        if maker.has_formula("pupping"):
            return cls(maker.rate("pupping", "", "season", **options), first_age, ahead)
        return cls(maker.curve("pupping", DOME, "season", Curve, **options), first_age, ahead)

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """As for breeding, once every clock has run to the next season."""
        season = cells["season"].array
        clocks = {
            name: (cells[name] + ahead[season.codes]).round(9)
            for name, ahead in self.ahead.items()
            if name in cells
        }
        later = cells.assign(
            season=pd.Categorical.from_codes(season.codes + 1, season.categories), **clocks
        )
        return super().step(theta, later)

    def describe(self) -> Description:
        """Nothing: with no status recorded, there is no check for memory."""
        return Description()
