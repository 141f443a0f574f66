"""The base class of every part of a model."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from resight.formula.rates.rate import Rate
from resight.model.descriptions.description import Derived, Description
from resight.model.predict.rate_set import RateSet


class Part:
    """A piece of a model. Each method has a default, so a part writes only those that it needs."""

    def rates(self) -> Sequence[Rate]:
        """Return the part's rates, in the order in which their parameters stand."""
        return ()

    def variables_read(self) -> Collection[str]:
        """Return the variables that the part's own code reads, beyond those in its formulas."""
        return ()

    def add_variables(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """Return the cells with the variables that the part adds: in a season, or on `leaving` it."""
        return cells

    def can_occur(self, cells: pd.DataFrame) -> np.ndarray:
        """Return which cells of a prediction can occur, as far as the variables present tell."""
        return np.ones(len(cells), bool)

    def derived(self, rates: RateSet) -> dict[str, Derived]:
        """Return the quantities that the part derives from the model's rates, by name."""
        return {}

    def describe(self) -> Description:
        """Return the part's sentences, checks and figures."""
        return Description()
