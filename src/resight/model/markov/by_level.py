"""Evaluating a rate at each level of a factor, with all its other variables held."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.priors.prior import Theta
from resight.formula.rates.multinomial import is_rival
from resight.formula.rates.rate import Rate, distinct_cells
from resight.model.protocols.processes import Factor

_MAX_SAMPLED_CELLS = 50  # that stand for a rate, not counting the levels of factors


@dataclass(frozen=True)
class RateByLevel:
    """A `rate` that reads a `factor`, with some `cells` in which it has a value at every level."""

    rate: Rate
    factor: Factor
    cells: pd.DataFrame

    @classmethod
    def from_rate(cls, rate: Rate, factor: Factor, all_factors: set[str]) -> RateByLevel | None:
        """Choose such cells for a rate, or return None if it has none.

        A multinomial rate stands by its rivals alone, since its levels add up to 1.
        """
        cells = sample_cells(rate, all_factors)
        if rate.target:
            cells = cells[is_rival(cells)]
        start = {p.name: np.zeros(p.size) + p.start for p in rate.parameters}
        values = np.asarray(cls(rate, factor, cells)(start))
        has_every_level = ~np.isnan(values).any(-1)
        if not has_every_level.any():
            return None
        return cls(rate, factor, cells[has_every_level])

    def __call__(self, theta: Theta) -> Array:
        """Return the rate, of shape (..., cells, levels)."""
        by_level = []
        for level in range(len(self.factor.levels)):
            variable = self.factor.variable(np.full(len(self.cells), level))
            cells = with_levels(self.rate, self.cells, {self.factor.name: variable})
            by_level.append(self.rate.at(theta, cells))
        return stack(by_level)

    def mean(self, theta: Theta) -> Array:
        """Return the rate's mean over the cells, of shape (..., levels)."""
        return self(theta).sum(-2) / len(self.cells)


def with_levels(
    rate: Rate, cells: pd.DataFrame, levels: Mapping[str, pd.Categorical]
) -> pd.DataFrame:
    """Return the cells with some factors replaced, and without the variables derived from those."""
    stale = []
    for name in rate.variables.definitions:
        if name in cells and not rate.variables.base_of([name]).isdisjoint(levels):
            stale.append(name)
    return cells.drop(columns=stale).assign(**levels)


def sample_cells(rate: Rate, factors: set[str]) -> pd.DataFrame:
    """Return an even sample of a typical animal's cells, which treats the factors' levels alike."""
    cells = rate.cells.drop(columns=deviate_column(rate.name), errors="ignore")
    other_variables = rate.base_variables - factors - {rate.target}
    kind, examples = distinct_cells(cells, sorted(other_variables))
    step = math.ceil(len(examples) / _MAX_SAMPLED_CELLS)
    sample = cells[kind % step == 0]

    variables = rate.base_variables | {rate.target} if rate.target else rate.base_variables
    return sample.iloc[distinct_cells(sample, sorted(variables)).first]
