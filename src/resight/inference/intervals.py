"""From what is known of maximum-likelihood estimates to their intervals and their notes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from resight.formula.priors.parameters import REAL, constrain
from resight.inference.summary import to_link

BOUNDARY = "boundary"
CONFOUNDED = "confounded"
FIXED = "fixed"
NO_DATA = "no data"

EDGE = 1e-4  # an estimate this near a bound is on it
MATTERS = 0.01  # the weight from which a model's faults are those of an average


class Moments(NamedTuple):
    """What one maximum, or an average of several, says of some quantities.

    Every array has their shape.

    Attributes
    ----------
    estimate, se
        The standard error is by the delta method, with any estimates on a boundary held there.
    lowest, highest
        The extremes of each quantity within the 95% likelihood region, as those estimates move off
        their boundaries and as any whose likelihood is far from normal move to the ends of their
        profiles.
    confounded, no_data, on_boundary, fixed
        1 or 0, or for an average the weight of the models, in which: the design cannot identify the
        quantity; it could, but these data leave it open; the estimate is on a boundary; or no
        parameter moves it.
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
        """Say why each estimate is not an ordinary one, or else nothing."""
        reasons = {
            CONFOUNDED: self.confounded >= MATTERS,
            NO_DATA: self.no_data >= MATTERS,
            FIXED: np.isclose(self.fixed, 1) & (self.se == 0),
            BOUNDARY: (self.on_boundary > 0) & np.isclose(self.on_boundary + self.fixed, 1),
            "boundary in some": self.on_boundary >= MATTERS,
        }
        return np.select(list(reasons.values()), list(reasons), "")

    @property
    def is_withheld(self) -> np.ndarray:
        """Which quantities have no estimate."""
        return np.isin(self.notes, (CONFOUNDED, NO_DATA))

    @property
    def standard_error(self) -> np.ndarray:
        """The `se`, or NaN where there is no estimate or it is on a boundary."""
        return np.where(self.is_withheld | (self.notes == BOUNDARY), np.nan, self.se)


def distance_to_bound(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Return how far each value is from the nearer bound."""
    return np.minimum(abs(values - bounds[0]), abs(values - bounds[1]))


def link_slope(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Return the derivative of the link that takes values within these bounds to the real line."""
    if bounds == REAL:
        return np.ones_like(values)
    with np.errstate(divide="ignore", over="ignore"):  # it is infinite on a bound
        return 1 / (values - bounds[0]) + 1 / (bounds[1] - values)


def limits(moments: Moments, bounds: tuple[float, float], levels: Sequence[float]) -> np.ndarray:
    """Return quantiles along a new first axis: Wald's on the link scale, or on a boundary the
    profile's.
    """
    estimate = moments.estimate
    scores = normal_scores(levels, estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        on_link = to_link(estimate, bounds) + scores * moments.se * link_slope(estimate, bounds)
        wald, _ = constrain(on_link, bounds)
    at_bound = (moments.notes == BOUNDARY) | (distance_to_bound(estimate, bounds) < EDGE)
    return with_profile(np.where(at_bound | (moments.se == 0), estimate, wald), moments, scores)


def normal_scores(levels: Sequence[float], like: np.ndarray) -> np.ndarray:
    """Return the normal quantiles of some levels, along an axis before those of an array."""
    return special.ndtri(levels).reshape(-1, *[1] * np.ndim(like))


def with_profile(quantiles: np.ndarray, moments: Moments, scores: np.ndarray) -> np.ndarray:
    """Widen quantiles to the values that the boundaries allow, and blank those of the estimates
    that are withheld.
    """
    estimate = moments.estimate
    # off a boundary, the deviance rises in proportion to the distance
    share = (scores / special.ndtri(0.975)) ** 2
    with np.errstate(invalid="ignore"):
        lower = np.fmin(quantiles, estimate + share * (moments.lowest - estimate))
        upper = np.fmax(quantiles, estimate + share * (moments.highest - estimate))
    widened = np.select([scores < 0, scores > 0], [lower, upper], estimate)
    lacks_profile = (
        (moments.notes == BOUNDARY) & (moments.highest - moments.lowest < EDGE) & (scores != 0)
    )
    return np.where(moments.is_withheld | lacks_profile, np.nan, widened)
