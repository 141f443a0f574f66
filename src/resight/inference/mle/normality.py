"""A screen for estimates whose likelihood is too far from normal for Wald's interval.

If the likelihood were normal, then at a Wald limit the log-likelihood would have fallen by half of
χ²₁ at 95%. It has not where two rates trade off along a curved ridge, as survival and reporting do
among long-lived animals. That is a quick screen. The suspects' profiles are then followed, and one
that ends near Wald's limit changes nothing.
"""

import numpy as np
from scipy import special

from resight.inference.mle.profile import CRITICAL_FALL
from resight.inference.search import Space

# The factor by which the fall may be off, and by which a profile may outreach Wald's limit.
_MAX_RATIO = 1.25
_MAX_SUSPECTS = 4  # Other estimates on the same ridge are widened with them.


def find_suspects(
    space: Space, peak: np.ndarray, covariance_root: np.ndarray, gradients: np.ndarray
) -> np.ndarray:
    """Return the indices of the estimates whose likelihood looks far from normal, the worst first.

    `covariance_root` is (coordinate, direction), and `gradients` is (estimate, coordinate).
    """
    whitened = gradients @ covariance_root
    directions = whitened / np.linalg.norm(whitened, axis=1, keepdims=True)
    to_wald_limit = special.ndtri(0.975) * directions @ covariance_root.T

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return space.density.program(space.parameters(points))

    with np.errstate(all="ignore"):
        at_upper = log_likelihood(peak + to_wald_limit)
        at_lower = log_likelihood(peak - to_wald_limit)
        falls = log_likelihood(peak) - np.array([at_upper, at_lower])
        ratios = np.exp(abs(np.log(falls / CRITICAL_FALL)))
        worse_ratio = np.nan_to_num(ratios, nan=np.inf).max(axis=0)
    worst = np.argsort(-worse_ratio)[:_MAX_SUSPECTS]
    return worst[worse_ratio[worst] > _MAX_RATIO]


def is_beyond_wald(at_ends: np.ndarray, estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return which ends of profiles put some probability well outside its logit Wald interval.

    `at_ends` is (end, probability), and `errors` holds the standard errors of the `estimates`.
    """
    half_width = special.ndtri(0.975) * errors / (estimates * (1 - estimates))
    distance = abs(special.logit(at_ends) - special.logit(estimates))
    return (distance > _MAX_RATIO * half_width).any(axis=1)
