"""Staying alive, and in the study area, from one season to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.formula.predictor import Theta
from resight.formula.rates import Billing, Rate, Traits
from resight.hmm.expression import Array
from resight.likelihood.about import About
from resight.likelihood.clocks import over_interval
from resight.likelihood.protocols import Lifespan, Mortality

SURVIVAL = Traits(billing=Billing.MAIN)


@dataclass(frozen=True)
class Survival(Mortality):
    """A `yearly` chance, raised to the power of each of the `intervals` between seasons, in years."""

    yearly: Lifespan
    intervals: np.ndarray

    def rates(self) -> Sequence[Rate]:
        """Survival, and that of the first year if it stands apart."""
        return [self.yearly.rate, self.yearly.first_year] if self.yearly.first_year else [self.yearly.rate]

    def survive(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Over each cell's own interval."""
        return over_interval(self.yearly.rate(theta, cells), self.intervals[cells["season"].array.codes])

    def lifespan(self) -> Lifespan:
        """Over a year."""
        return self.yearly

    def about(self) -> About:
        """A caution, if lost tags pass for deaths."""
        if self.yearly.includes_tag_loss:
            return About(notes=["Mortality here includes the loss of all tags, so true survival is higher."])
        return About()
