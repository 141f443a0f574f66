"""Levels that the likelihood cannot tell apart may swap their labels.

Here they are given one order.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from resight.engine.expression import at_least, concatenate, exp, linear, log
from resight.engine.like_terms import total
from resight.engine.tape import Expr
from resight.model.label_switching.swaps import Pair
from resight.model.layout import Layout, Numbers

_PRIOR_DRAWS = 4000
_TELLING = 0.2  # a shift in a prior's median, as a share of its interquartile range
_MOST_ORDERS = 120  # over which a prior is averaged


@dataclass(frozen=True)
class Labelling:
    """The `swaps` of one `factor`.

    `merit` is (..., level, label): the order with the greatest total is taken.
    """

    factor: str
    swaps: Mapping[Pair, sparse.csr_array]
    merit: Callable[[Numbers], np.ndarray]


@dataclass(frozen=True)
class Labels:
    """The `labellings` of a model.

    It is `rugged` if its likelihood may have many modes, as mixtures do.
    """

    layout: Layout
    labellings: Sequence[Labelling] = ()
    rugged: bool = False

    def ordered(self, x: np.ndarray) -> np.ndarray:
        """Vectors of parameters (..., size), each relabelled.

        The likelihood of each is as it was.
        """
        draws = np.array(x, float).reshape(-1, x.shape[-1])
        # One factor's merit may go by another's labels, so each is visited again once those have
        # settled.
        for labelling in [*self.labellings] * len(self.labellings):
            merit = labelling.merit(self.layout.split(draws))
            for _ in range(merit.shape[-1] ** 2):
                if not _swap_for_the_better(draws, merit, labelling.swaps):
                    break
        return draws.reshape(x.shape)

    @cached_property
    def under_priors(self) -> Labels:
        """Without the swaps of levels that the user's priors tell apart, by what they expect or
        allow.
        """
        if not self.labellings:
            return self
        draws = self.layout.prior_draws(np.random.default_rng(0), _PRIOR_DRAWS)
        supports = [np.tile(p.prior.support, (len(p.labels), 1)) for p in self.layout.parameters]
        low, high = np.concatenate(supports).T

        def is_allowed(swap: sparse.csr_array) -> bool:
            swapped = draws @ swap.T
            return bool(((low <= swapped) & (swapped <= high)).all()) and _alike(draws, swapped)

        kept = [
            replace(one, swaps={pair: swap for pair, swap in one.swaps.items() if is_allowed(swap)})
            for one in self.labellings
        ]
        return replace(self, labellings=[one for one in kept if one.swaps])

    def log_prior(self, x: Expr) -> Expr:
        """Terms that add up to the log of the prior, summed over every order of the labels, up to a
        constant.

        A prior on a reference level and a difference from it is not the same after a swap, so
        chains with other labels would disagree. With this sum each gives what a chain that visited
        every order would, once it is `ordered`.
        """
        if not self._other_orders:
            return self.layout.log_prior(x)
        orders = [x, *(linear(matrix, x) for matrix in self._other_orders)]
        each = [total(self.layout.log_prior(order))[None] for order in orders]
        peak = reduce(at_least, each)
        return log(exp(concatenate(each) - peak).sum(0)) + peak

    @cached_property
    def _other_orders(self) -> list[sparse.csr_array]:
        """Every product of the swaps that change the prior; or none, if they are too many."""
        if not self.labellings:
            return []
        point = self.layout.prior_draws(np.random.default_rng(0))
        uneven = [
            one
            for one in self.labellings
            if not all(self._is_even(swap, point) for swap in one.swaps.values())
        ]
        found, images = [sparse.csr_array(sparse.eye_array(len(point)))], [point]
        for matrix in found:
            for product in (swap @ matrix for one in uneven for swap in one.swaps.values()):
                if not np.isclose(product @ point, images).all(1).any():
                    found.append(product)
                    images.append(product @ point)
            if len(found) > _MOST_ORDERS:
                return []
        return found[1:]

    def _is_even(self, swap: sparse.csr_array, point: np.ndarray) -> bool:
        return bool(
            np.isclose(
                self.layout.log_prior(point).sum(), self.layout.log_prior(swap @ point).sum()
            )
        )


def _swap_for_the_better(
    draws: np.ndarray, merit: np.ndarray, swaps: Mapping[Pair, sparse.csr_array]
) -> bool:
    """Try each swap once, on the `draws` and their `merit` in place. True if any was made."""
    any_made = False
    for (a, b), swap in swaps.items():
        better = (merit[:, a, b] - merit[:, a, a]) + (merit[:, b, a] - merit[:, b, b]) > 0
        draws[better] = draws[better] @ swap.T
        merit[np.ix_(better, [a, b])] = merit[np.ix_(better, [b, a])]
        any_made |= bool(better.any())
    return any_made


def _alike(draws: np.ndarray, swapped: np.ndarray) -> bool:
    """Whether a prior expects the same of each parameter after a swap."""
    low, middle, high = np.quantile([draws, swapped], [0.25, 0.5, 0.75], axis=1)
    return bool((abs(middle[0] - middle[1]) <= _TELLING * (high - low).max(0)).all())
