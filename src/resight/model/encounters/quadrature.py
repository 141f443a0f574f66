"""Summing out (1 | animal), by Gauss-Hermite quadrature."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from resight.engine.expression import Array, exp, log
from resight.errors import InputError, listing
from resight.formula.rates.rate import Rate

_LEAST_WEIGHT = 1e-12


def own_effect(rate: Rate) -> str:
    """The column of cells that holds an animal's own effect on a rate, in standard deviations."""
    return f"_z_{rate.name}"


@dataclass(frozen=True)
class Quadrature:
    """`nodes` has a row for each of `weights`, and a column for each rate with an effect.

    With none, it has one row.
    """

    nodes: pd.DataFrame
    weights: np.ndarray

    @classmethod
    def over(cls, rates: Iterable[Rate], points: int) -> Quadrature:
        """For an independent standard normal effect on each of these rates that has (1 | animal)."""
        varying = [rate for rate in rates if rate.individual]
        if len(varying) > 2:
            raise InputError(
                f"At most two rates may have (1 | animal), but {listing(r.name for r in varying)} "
                "do."
            )
        nodes, weights = special.roots_hermitenorm(points)
        index = np.array(list(product(range(points), repeat=len(varying))), int)
        joint = (weights / weights.sum())[index].prod(1)
        return cls(pd.DataFrame(nodes[index], columns=[*map(own_effect, varying)]), joint).above(
            _LEAST_WEIGHT
        )

    def above(self, least: float) -> Quadrature:
        """Without the nodes whose weight is `least` or less."""
        keep = self.weights > least
        return Quadrature(
            self.nodes[keep].reset_index(drop=True), self.weights[keep] / self.weights[keep].sum()
        )

    def integrate(self, terms: Array) -> Array:
        """Each animal's log-likelihood, from those of (animal, node) in a row."""
        if len(self) == 1:
            return terms
        terms = terms.reshape(-1, len(self))
        peak = terms.max(1)
        return log((exp(terms - peak[:, None]) * self.weights).sum(1)) + peak

    def __len__(self) -> int:
        return len(self.weights)
