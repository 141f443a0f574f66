"""Starting points from which to look for other peaks of a likelihood. They are the same each time."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from resight.formula.priors.distributions import REAL
from resight.formula.rates.rate import Rate
from resight.inference.search import Space

# These are on the link scale, for one standard deviation of a covariate. The steepest can separate
# two animals whose covariates are nearly equal.
_STEEP_SLOPES = [-30, 30, -200, 200]
_THRESHOLDS = [-2, -1, 1, 2]  # in standard deviations from a covariate's mean


def scattered_starts(space: Space, spreads: Sequence[float]) -> list[np.ndarray]:
    """Return a normal point about the space's start, for each of these standard deviations."""
    rng = np.random.default_rng(0)
    starts = []
    for spread in spreads:
        start = space.start + rng.normal(0, spread, space.size)
        starts.append(space.relabelled(start, space.density.relabelling))
    return starts


def threshold_starts(space: Space, peak: np.ndarray, is_rough: np.ndarray) -> list[np.ndarray]:
    """Return points that are like a peak, but for one rate that leaps at a threshold in a covariate.

    A small study may fit well if a rate is 1 for all animals but the few with the most extreme
    covariate, and 0 for those. Only the slopes that `is_rough` marks among the coordinates are tried.
    """
    starts = []
    for rate in space.layout.rates:
        intercepts = _places(space, rate, "cell")
        slopes = [place for place in _places(space, rate, "slope") if is_rough[place]]
        for place, slope, threshold in product(slopes, _STEEP_SLOPES, _THRESHOLDS):
            start = peak.copy()
            start[place] = slope
            start[intercepts] = -slope * threshold
            starts.append(start)
    return starts


def _places(space: Space, rate: Rate, role: str) -> list[int]:
    """Return the coordinates of a rate's unbounded coefficients that have a role."""
    places: list[int] = []
    for parameter in rate.parameters:
        if parameter.role == role and space.supports[parameter.name] == REAL:
            places.extend(space.places[parameter.name])
    return places
