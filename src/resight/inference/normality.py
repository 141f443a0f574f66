"""Which estimates have a likelihood that is too far from normal for Wald's interval.

If the likelihood were normal, then at a Wald limit the log-likelihood would have fallen by half of χ²₁ at 95%. It
has not where two rates trade off along a curved ridge, as survival and reporting do among long-lived animals.
"""

import numpy as np
from scipy import special

from resight.inference.boundary import FALL
from resight.inference.search import Space

_FACTOR = 2.5  # by which the fall may be off. One success in many trials, whose Wald interval is sound, gives 2.2
_MOST = 4  # of the estimates. Those on the same ridge are widened with them


def far_from_normal(space: Space, peak: np.ndarray, root: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return the places of the estimates that are furthest from normal, if any is far.

    `root` is a square root of the covariance, as columns. `gradients` is (estimates, coordinates).
    """
    standardised = gradients @ root
    unit = standardised / np.linalg.norm(standardised, axis=1, keepdims=True)
    to_limit = special.ndtri(0.975) * unit @ root.T

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return space.density.program(space.parameters(points))

    with np.errstate(all="ignore"):
        falls = log_likelihood(peak) - np.array([log_likelihood(peak + to_limit), log_likelihood(peak - to_limit)])
        factor = np.nan_to_num(np.exp(abs(np.log(falls / FALL))), nan=np.inf).max(0)
    worst = np.argsort(-factor)[:_MOST]
    return worst[factor[worst] > _FACTOR]
