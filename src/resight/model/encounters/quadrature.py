"""Integrating out the random effects of the animal, `(1 | animal)`, by Gauss-Hermite quadrature.

An animal's likelihood is Σₖ wₖ L(zₖ), where each node zₖ is a value of its own standard normal
effect. With effects on two rates, the nodes are every pair of those.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from resight.engine.expression import Array, exp, log
from resight.errors import InputError, listing
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.rates.rate import Rate

_MAX_RATES = 2
_NEGLIGIBLE_WEIGHT = 1e-12


@dataclass(frozen=True)
class Quadrature:
    """The nodes and weights of a quadrature. A model with no `(1 | animal)` has one node.

    `nodes` has a row for each weight, and a column for each rate with such an effect.
    """

    nodes: pd.DataFrame
    weights: np.ndarray

    @classmethod
    def for_rates(cls, rates: Iterable[Rate], points: int) -> Quadrature:
        """Return the quadrature for an independent effect on each rate that has `(1 | animal)`."""
        names = [rate.name for rate in rates if rate.has_animal_effect]
        if len(names) > _MAX_RATES:
            raise InputError(f"At most two rates may have (1 | animal), but {listing(names)} do.")
        deviates, weights = special.roots_hermitenorm(points)
        weights = weights / weights.sum()
        combinations = np.array(list(product(range(points), repeat=len(names))), int)
        nodes = pd.DataFrame(deviates[combinations], columns=list(map(deviate_column, names)))
        joint_weights = weights[combinations].prod(1)
        return cls(nodes, joint_weights).without_light_nodes(_NEGLIGIBLE_WEIGHT)

    def without_light_nodes(self, max_weight: float) -> Quadrature:
        """Return the quadrature without the nodes whose weight is `max_weight` or less."""
        is_kept = self.weights > max_weight
        nodes = self.nodes[is_kept].reset_index(drop=True)
        weights = self.weights[is_kept]
        return Quadrature(nodes, weights / weights.sum())

    def integrate(self, log_likelihoods: Array) -> Array:
        """Return each animal's log-likelihood, from those at its nodes in turn."""
        if len(self) == 1:
            return log_likelihoods
        by_node = log_likelihoods.reshape(-1, len(self))
        greatest = by_node.max(1)
        relative = exp(by_node - greatest[:, None])
        return log((relative * self.weights).sum(1)) + greatest

    def __len__(self) -> int:
        return len(self.weights)
