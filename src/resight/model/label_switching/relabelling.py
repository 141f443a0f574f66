"""Relabelling parameters so that levels which the likelihood cannot tell apart have one order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from resight.engine.expression import Array, at_least, concatenate, exp, linear, log
from resight.engine.like_terms import total
from resight.engine.tape import Expr
from resight.formula.priors.prior import Theta
from resight.model.label_switching.swaps import LevelPair
from resight.model.layout import Layout

_PRIOR_DRAWS = 4000
_MAX_MEDIAN_SHIFT = 0.2  # as a share of a prior's interquartile range, for two priors to be alike
_MAX_ORDERS = 120  # over which a prior is averaged


@dataclass(frozen=True)
class FactorOrder:
    """The order that is wanted for one `factor`, and the `swaps` that can reach it.

    `merit` scores each label for each level, in the shape (..., level, label). The order with the
    greatest total is wanted.
    """

    factor: str
    swaps: Mapping[LevelPair, sparse.csr_array]
    merit: Callable[[Theta], Array]


@dataclass(frozen=True)
class Relabelling:
    """The `orders` of all the factors of a model whose labels can switch.

    `is_multimodal` says whether the likelihood may have many modes, as that of a mixture does.
    """

    layout: Layout
    orders: Sequence[FactorOrder] = ()
    is_multimodal: bool = False

    def ordered(self, x: np.ndarray) -> np.ndarray:
        """Return vectors of parameters (..., size), each relabelled. Its likelihood is as it was."""
        draws = np.array(x, float).reshape(-1, x.shape[-1])
        # One factor's merit may depend on another's labels, so each is revisited as those settle.
        for order in list(self.orders) * len(self.orders):
            merit = np.array(order.merit(self.layout.split(draws)))
            level_count = merit.shape[-1]
            for _ in range(level_count**2):
                if not _swap_where_better(draws, merit, order.swaps):
                    break
        return draws.reshape(x.shape)

    def disorder(self, x: Expr) -> Expr:
        """Return the sum of the squares of what each swap would gain in merit. In order, it is 0."""
        disorder = x.tape.lift(0.0)
        for order in self.orders:
            merit = x.tape.lift(order.merit(self.layout.split(x)))
            for first, second in order.swaps:
                gain = at_least(_gain_of_swap(merit, first, second), 0)
                disorder = disorder + gain * gain
        return disorder

    @cached_property
    def under_priors(self) -> Relabelling:
        """The relabelling of a posterior, without the swaps of levels that the priors tell apart."""
        if not self.orders:
            return self
        draws = self.layout.prior_draws(np.random.default_rng(0), _PRIOR_DRAWS)
        supports = [np.tile(p.prior.support, (p.size, 1)) for p in self.layout.parameters]
        low, high = np.concatenate(supports).T

        orders = []
        for order in self.orders:
            allowed = {}
            for pair, swap in order.swaps.items():
                swapped = draws @ swap.T
                is_in_support = ((low <= swapped) & (swapped <= high)).all()
                if is_in_support and _have_like_medians(draws, swapped):
                    allowed[pair] = swap
            if allowed:
                orders.append(replace(order, swaps=allowed))
        return replace(self, orders=orders)

    def log_prior(self, x: Expr) -> Expr:
        """Return terms that add up to the log of the prior summed over every order of the labels.

        A prior on a reference level and a difference from it is not the same after a swap, so
        chains with other labels would disagree. With this sum, each chain once relabelled gives
        what a chain that visited every order would.
        """
        if not self._other_orders:
            return self.layout.log_prior(x)
        relabelled = [x] + [linear(matrix, x) for matrix in self._other_orders]
        log_priors = [total(self.layout.log_prior(vector))[None] for vector in relabelled]
        greatest = reduce(at_least, log_priors)
        return log(exp(concatenate(log_priors) - greatest).sum(0)) + greatest

    @cached_property
    def _other_orders(self) -> list[sparse.csr_array]:
        """Every product of the swaps that change the prior; or none, if they are too many."""
        if not self.orders:
            return []
        point = self.layout.prior_draws(np.random.default_rng(0))
        swaps: list[sparse.csr_array] = []
        for order in self.orders:
            if not all(self._keeps_prior(swap, point) for swap in order.swaps.values()):
                swaps += order.swaps.values()

        # Two products are the same if they take the point to the same place.
        matrices = [sparse.csr_array(sparse.eye_array(len(point)))]
        images = [point]
        for matrix in matrices:  # which grows as products are found
            for swap in swaps:
                product = swap @ matrix
                image = product @ point
                if not np.isclose(image, images).all(1).any():
                    matrices.append(product)
                    images.append(image)
            if len(matrices) > _MAX_ORDERS:
                return []
        return matrices[1:]

    def _keeps_prior(self, swap: sparse.csr_array, point: np.ndarray) -> bool:
        before = self.layout.log_prior(point).sum()
        after = self.layout.log_prior(swap @ point).sum()
        return bool(np.isclose(before, after))


def _swap_where_better(
    draws: np.ndarray, merit: np.ndarray, swaps: Mapping[LevelPair, sparse.csr_array]
) -> bool:
    """Try each swap once, on the draws and their merit in place. Return whether any was made."""
    any_made = False
    for (first, second), swap in swaps.items():
        is_better = _gain_of_swap(merit, first, second) > 0
        draws[is_better] = draws[is_better] @ swap.T
        merit[np.ix_(is_better, [first, second])] = merit[np.ix_(is_better, [second, first])]
        any_made |= bool(is_better.any())
    return any_made


def _gain_of_swap[A: (Expr, np.ndarray)](merit: A, first: int, second: int) -> A:
    """Return the gain in total merit (..., level, label) if two levels swapped their labels."""
    gain_of_first = merit[..., first, second] - merit[..., first, first]
    gain_of_second = merit[..., second, first] - merit[..., second, second]
    return gain_of_first + gain_of_second


def _have_like_medians(draws: np.ndarray, swapped: np.ndarray) -> bool:
    """Return whether a prior expects the same of each parameter after a swap."""
    lower, median, upper = np.quantile([draws, swapped], [0.25, 0.5, 0.75], axis=1)
    shift = abs(median[0] - median[1])
    interquartile_range = (upper - lower).max(0)
    return bool((shift <= _MAX_MEDIAN_SHIFT * interquartile_range).all())
