"""Confidence intervals for maximum-likelihood estimates, and the notes that explain unusual ones.

An interval is Wald's on the link scale. It is widened to hold the values that the estimate takes at
the ends of some profile intervals, which `mle/profiled_limits.py` chooses.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from resight.formula.priors.distributions import REAL
from resight.formula.priors.parameters import constrain
from resight.inference.summary import to_link

# The notes of a summary.
BOUNDARY = "boundary"
BOUNDARY_IN_SOME = "boundary in some"
CONFOUNDED = "confounded"
FIXED = "fixed"
NO_DATA = "no data"

BOUNDARY_TOLERANCE = 1e-4  # An estimate this near a bound is on it.
# A model average gets a note such as "confounded" if the models that have it weigh this much.
MIN_MODEL_WEIGHT = 0.01
_ALMOST_WHOLE = 0.999


class Moments(NamedTuple):
    """Estimates, with their standard errors, their profile limits and flags for unusual cases.

    They come from one maximum-likelihood fit, or from a model average of several. Every array has
    the shape of the quantities that are estimated.

    Attributes
    ----------
    estimate, se
        The standard error is by the delta method, with any estimates on a boundary held there.
    lowest, highest
        The extremes of each quantity at the ends of some 95% profile-likelihood intervals. The
        estimates that are profiled are those on a boundary, and those whose Wald interval is too
        narrow. A limit that the search could not find is NaN.
    confounded
        1 if the design cannot identify the quantity, and otherwise 0. In an average, this and the
        next three hold the weight of the models for which they are 1.
    no_data
        1 if the design could identify it, but these data leave it open.
    on_boundary
        1 if the estimate is on a boundary.
    fixed
        1 if no parameter moves it.
    """

    estimate: np.ndarray
    se: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    confounded: np.ndarray
    no_data: np.ndarray
    on_boundary: np.ndarray
    fixed: np.ndarray

    @property
    def notes(self) -> np.ndarray:
        """The first reason why each estimate is not an ordinary one, or else an empty string."""
        is_always_fixed = np.isclose(self.fixed, 1)
        is_always_boundary_or_fixed = np.isclose(self.on_boundary + self.fixed, 1)
        reasons = {
            CONFOUNDED: self.confounded >= MIN_MODEL_WEIGHT,
            NO_DATA: self.no_data >= MIN_MODEL_WEIGHT,
            FIXED: is_always_fixed & (self.se == 0),
            BOUNDARY: is_always_boundary_or_fixed & (self.on_boundary > 0),
            BOUNDARY_IN_SOME: self.on_boundary >= MIN_MODEL_WEIGHT,
        }
        return np.select(list(reasons.values()), list(reasons), default="")

    @property
    def is_withheld(self) -> np.ndarray:
        """A mask of the quantities that have no estimate."""
        return np.isin(self.notes, (CONFOUNDED, NO_DATA))

    @property
    def standard_error(self) -> np.ndarray:
        """The `se`, or NaN where there is no estimate or it is on a boundary."""
        has_none = self.is_withheld | (self.notes == BOUNDARY)
        return np.where(has_none, np.nan, self.se)


def distance_to_bound(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Return how far each value is from the nearer bound."""
    low, high = bounds
    return np.minimum(abs(values - low), abs(values - high))


def link_slope(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Return the derivative of the link for these bounds: the identity, the log or the logit."""
    if bounds == REAL:
        return np.ones_like(values)
    low, high = bounds
    with np.errstate(divide="ignore", over="ignore"):  # It is infinite on a bound.
        return 1 / (values - low) + 1 / (high - values)


def limits(moments: Moments, bounds: tuple[float, float], levels: Sequence[float]) -> np.ndarray:
    """Return confidence limits along a new first axis: Wald's, widened to any profile limits.

    `levels` are cumulative probabilities, such as [0.025, 0.975] for a 95% interval.
    """
    estimate = moments.estimate
    scores = normal_scores(levels, np.ndim(estimate))
    with np.errstate(divide="ignore", invalid="ignore"):
        offsets = scores * moments.se * link_slope(estimate, bounds)
        on_link = to_link(estimate, bounds) + offsets
        wald, _ = constrain(on_link, bounds)
    is_near_bound = distance_to_bound(estimate, bounds) < BOUNDARY_TOLERANCE
    has_no_wald = (moments.notes == BOUNDARY) | is_near_bound | (moments.se == 0)
    widened = widen_to_profile(np.where(has_no_wald, estimate, wald), moments, scores)
    return np.clip(widened, *bounds)


def normal_scores(levels: Sequence[float], ndim: int) -> np.ndarray:
    """Return the normal quantiles of some probabilities, with `ndim` more axes of length 1."""
    return special.ndtri(levels).reshape(-1, *[1] * ndim)


def widen_to_profile(quantiles: np.ndarray, moments: Moments, scores: np.ndarray) -> np.ndarray:
    """Return Wald limits widened to the profile limits, or NaN where there is no interval.

    `quantiles` holds the Wald limit for each of the normal `scores`, along its first axis.
    """
    estimate = moments.estimate
    # The profile limits are for 95%. Off a boundary the deviance rises in proportion to the
    # distance, and not to its square, so at another level the distance scales as the squared score.
    share = (scores / special.ndtri(0.975)) ** 2
    with np.errstate(invalid="ignore"):
        profile_lower = estimate + share * (moments.lowest - estimate)
        profile_upper = estimate + share * (moments.highest - estimate)
        # An infinite 95% limit says nothing of a narrower interval.
        is_narrower = share < _ALMOST_WHOLE
        profile_lower = np.where(is_narrower & np.isinf(profile_lower), estimate, profile_lower)
        profile_upper = np.where(is_narrower & np.isinf(profile_upper), estimate, profile_upper)
        lower = np.where(np.isnan(moments.lowest), np.nan, np.fmin(quantiles, profile_lower))
        upper = np.where(np.isnan(moments.highest), np.nan, np.fmax(quantiles, profile_upper))
    widened = np.select([scores < 0, scores > 0], [lower, upper], default=estimate)
    return np.where(moments.is_withheld, np.nan, widened)
