"""A rate at each level of a factor, with all else held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.formula.priors.parameters import Theta
from resight.formula.rates.rate import Rate, distinct_cells
from resight.model.encounters.quadrature import own_effect
from resight.model.protocols import Factor

_MOST_CELLS = 50  # that stand for a rate, not counting the levels of factors


def with_levels(
    rate: Rate, cells: pd.DataFrame, levels: Mapping[str, pd.Categorical]
) -> pd.DataFrame:
    """The cells with these variables replaced, and without those that the rate must now derive from
    them again.
    """
    stale = [
        name
        for name in rate.variables.definitions
        if name in cells and rate.variables.roots([name]) & {*levels}
    ]
    return cells.drop(columns=stale).assign(**levels)


def some_cells(rate: Rate, factors: set[str]) -> pd.DataFrame:
    """An even sample of a typical animal's cells, which treats the levels of these factors alike."""
    cells = rate.cells.drop(columns=own_effect(rate), errors="ignore")
    kind, first = distinct_cells(cells, sorted(rate.roots - factors - {rate.target}))
    sample = cells[kind % -(-len(first) // _MOST_CELLS) == 0]
    return sample.iloc[
        distinct_cells(sample, sorted({*rate.roots, *filter(None, [rate.target])})).first
    ]


@dataclass(frozen=True)
class ByLevel:
    """A `rate` that reads a `factor`, in some `cells` where it has a value at every level."""

    rate: Rate
    factor: Factor
    cells: pd.DataFrame

    @classmethod
    def of(cls, rate: Rate, factor: Factor, factors: set[str]) -> ByLevel | None:
        """None if there are no such cells.

        A multinomial rate stands by its rivals, since its levels add up to 1.
        """
        cells = some_cells(rate, factors)
        cells = cells[cells["_role"] == "rival"] if rate.target else cells
        zeros = {p.name: np.zeros(len(p.labels)) + p.start for p in rate.parameters}
        whole = ~np.isnan(np.asarray(cls(rate, factor, cells)(zeros))).any(-1)
        return cls(rate, factor, cells[whole]) if whole.any() else None

    def __call__(self, theta: Theta) -> Array:
        """As (..., cells, levels)."""
        name, codes = self.factor.name, np.zeros(len(self.cells), int)
        each = (
            with_levels(self.rate, self.cells, {name: self.factor.at(codes + k)})
            for k in range(len(self.factor.levels))
        )
        return stack([self.rate.at(theta, cells) for cells in each])

    def mean(self, theta: Theta) -> np.ndarray:
        """Over the cells, as (..., levels)."""
        return np.asarray(self(theta)).mean(-2)
