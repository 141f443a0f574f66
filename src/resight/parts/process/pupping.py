"""Pupping as Gilbert and Chilvers count it: by a cow's age in the season of the birth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate_spec import Prominence, RateInfo, RateOptions
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.model_settings import RunsInTime
from resight.parts.process.age_curves import DOME
from resight.parts.process.breeding import Breeding, is_old_enough

_CLOCKS: tuple[RunsInTime, ...] = ("age", "since_marking")
_AGE_DECIMALS = 9
_INFO = RateInfo(
    title="Pupping probability",
    noun="the chance of a pup",
    prominence=Prominence.MAIN,
    state_names={"breeder": "after a pup", "nonbreeder": "after no pup"},
    depends_on_previous_state=True,
)


@dataclass(frozen=True)
class Pupping(Breeding):
    """Breeding whose `chance` depends on this season's state, but on next season's age and year.

    `years_ahead` says how far each clock runs over the interval that each season opens.
    """

    years_ahead: Mapping[RunsInTime, np.ndarray]

    @classmethod
    def make(cls, build: BuildContext, first_age: int) -> Pupping:
        """Make the part with the user's formula, or else with the report's domed curve."""
        options: RateOptions = {
            "applies": lambda cells: is_old_enough(cells, first_age),
            "info": replace(_INFO, least_age=first_age),
        }
        if build.has_formula("pupping"):
            chance = build.rate("pupping", "", "season", **options)
        else:
            chance = build.curve("pupping", DOME, "season", **options)
        years_ahead = {name: build.occasions.years_ahead(name) for name in _CLOCKS}
        return cls(chance, first_age, years_ahead)

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chances of resting and of pupping, once every clock has run to next season."""
        season = cells["season"].array
        next_cells = cells.assign(
            season=pd.Categorical.from_codes(season.codes + 1, season.categories)
        )
        for name, years in self.years_ahead.items():
            if name in cells:
                next_cells[name] = (cells[name] + years[season.codes]).round(_AGE_DECIMALS)
        return super().transition_probabilities(theta, next_cells)

    def describe(self) -> Description:
        """Return nothing, since with no status recorded there is no check for memory."""
        return Description()
