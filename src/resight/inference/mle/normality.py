"""A screen for estimates whose likelihood is too far from normal for Wald's interval.

If the likelihood were normal, then at a Wald limit the log-likelihood would have fallen by half of
χ²₁ at 95%. It has not where two rates trade off along a curved ridge, as survival and reporting do
among long-lived animals. That is only a quick screen, which chooses the estimates whose profiles are
followed most thoroughly. A suspect's profile may still end near Wald's limit.
"""

import numpy as np
from scipy import special

from resight.inference.intervals import link_slope
from resight.inference.mle.delta_method import Errors
from resight.inference.mle.region import CRITICAL_FALL
from resight.inference.search import Space
from resight.inference.summary import to_link

# The factor by which the fall may be off, and by which a profile may outreach Wald's limit.
_MAX_RATIO = 1.25


def find_suspects(
    space: Space, peak: np.ndarray, covariance_root: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Return the indices of the estimates whose likelihood looks far from normal, the worst first.

    `covariance_root` is (coordinate, direction), and `directions` is (estimate, direction).
    """
    to_wald_limit = special.ndtri(0.975) * directions @ covariance_root.T

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return space.density.program(space.parameters(points))

    with np.errstate(all="ignore"):
        at_upper = log_likelihood(peak + to_wald_limit)
        at_lower = log_likelihood(peak - to_wald_limit)
        falls = log_likelihood(peak) - np.array([at_upper, at_lower])
        ratios = np.exp(abs(np.log(falls / CRITICAL_FALL)))
        worse_ratio = np.nan_to_num(ratios, nan=np.inf).max(axis=0)
    worst = np.argsort(-worse_ratio)
    return worst[worse_ratio[worst] > _MAX_RATIO]


def tolerated_limit(errors: Errors, bounds: tuple[float, float], sign: int) -> float:
    """Return the value on the link scale beyond which a profile is well outside Wald's interval.

    The value is on the lower (−1) or the upper (1) side of the estimate.
    """
    half_width = special.ndtri(0.975) * errors.se * link_slope(errors.estimate, bounds)
    return float(to_link(errors.estimate, bounds) + sign * _MAX_RATIO * half_width)
