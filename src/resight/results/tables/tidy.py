"""Tidy estimates: a column for each variable, and a row for each cell.

A *cell* is one combination of the levels of a quantity's variables. Fits, maxima and averages all
give their estimates in this one form.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo
from resight.model.abundance.headcount import RATIOS
from resight.results.compare.averaging import Quantity

type Levels = dict[str, object]  # a level for each of some variables

PRIOR = "mostly prior"  # the note on an estimate that the data hardly inform


@dataclass(frozen=True)
class Tidy:
    """The estimates of a rate, a derived quantity or a number of animals.

    Attributes
    ----------
    name : str
    info : RateInfo
        How to present the quantity.
    cells, limits, error, notes, draws
        As in `Estimated`. A note says why a value is not an ordinary estimate.
    quantity : Quantity, or None for a number of animals
    rate : Rate, or None for anything but a rate
        In an average it is the first model's.
    """

    name: str
    info: RateInfo
    cells: pd.DataFrame
    limits: np.ndarray
    error: np.ndarray
    notes: np.ndarray
    draws: np.ndarray | None = None
    quantity: Quantity | None = None
    rate: Rate | None = None

    @property
    def point(self) -> np.ndarray:
        """The posterior median, or the maximum-likelihood estimate, of each cell."""
        return self.limits[len(self.limits) // 2]

    @property
    def levels(self) -> list[Levels]:
        """The cells, each as a dict from variable to level."""
        rows: list[Levels] = [{} for _ in range(len(self))]
        for name, column in self.cells.items():
            for row, level in zip(rows, column.tolist(), strict=True):
                row[str(name)] = level
        return rows

    @property
    def counts_animals(self) -> bool:
        """Whether the values are best written as whole numbers."""
        return self.quantity is None and self.name not in RATIOS

    @property
    def moves(self) -> Self:
        """The table without any chances of staying in a state, which are what the moves leave."""
        if self.rate is None:
            return self
        if self.rate.origin not in self.cells or self.rate.target not in self.cells:
            return self
        origin = self.cells[self.rate.origin].astype(str)
        target = self.cells[self.rate.target].astype(str)
        return self.where((origin != target).to_numpy())

    def where(self, keep: np.ndarray) -> Self:
        """Return some of the rows, chosen by a mask or by their positions."""
        return replace(
            self,
            cells=self.cells.iloc[keep].reset_index(drop=True),
            limits=self.limits[:, keep],
            error=self.error[keep],
            notes=self.notes[keep],
            draws=None if self.draws is None else self.draws[:, keep],
        )

    def __len__(self) -> int:
        return len(self.cells)
