"""Which estimates have a likelihood that is too far from normal for Wald's interval.

If the likelihood were normal, then at a Wald limit the log-likelihood would have fallen by half of
χ²₁ at 95%. It has not where two rates trade off along a curved ridge, as survival and reporting do
among long-lived animals. That is a quick screen. The suspects' profiles are then followed, and one
that ends near Wald's limit changes nothing.
"""

import numpy as np
from scipy import special

from resight.inference.mle.boundary import FALL
from resight.inference.search import Space

_FACTOR = 1.25  # by which the fall may be off, and by which a profile may outreach Wald's limit
_MOST = 4  # of the estimates. Those on the same ridge are widened with them


def suspects(space: Space, peak: np.ndarray, root: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return the places of the estimates whose likelihood looks least normal, if any looks far from
    it.

    `root` is a square root of the covariance, as columns. `gradients` is (estimates, coordinates).
    """
    standardised = gradients @ root
    unit = standardised / np.linalg.norm(standardised, axis=1, keepdims=True)
    to_limit = special.ndtri(0.975) * unit @ root.T

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return space.density.program(space.parameters(points))

    with np.errstate(all="ignore"):
        falls = log_likelihood(peak) - np.array(
            [log_likelihood(peak + to_limit), log_likelihood(peak - to_limit)]
        )
        factor = np.nan_to_num(np.exp(abs(np.log(falls / FALL))), nan=np.inf).max(0)
    worst = np.argsort(-factor)[:_MOST]
    return worst[factor[worst] > _FACTOR]


def beyond_wald(at_ends: np.ndarray, estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return which ends of profiles put some probability well outside its Wald interval on the
    logit scale.

    `at_ends` is (ends, probabilities), and `errors` holds the standard errors of the `estimates`.
    """
    half_width = special.ndtri(0.975) * errors / (estimates * (1 - estimates))
    distance = abs(special.logit(at_ends) - special.logit(estimates))
    return (distance > _FACTOR * half_width).any(1)
