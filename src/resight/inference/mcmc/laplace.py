"""The normal, or Laplace, approximation to a posterior, from which the sampler's coordinates start.

The joint mode of random effects and their standard deviation is degenerate, so the approximation is
conditional on the standard deviations. Those are found by a few steps of the EM algorithm. The E
step replaces each squared effect by its expectation, mode² + variance. The M step maximises the
prior over the standard deviations, given those.
"""

import numpy as np
from scipy import linalg

from resight.engine.expression import concatenate
from resight.engine.like_terms import total
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.inference.mcmc.standardisation import Places
from resight.inference.search import MAX_HESSIAN_SIZE, Space, optimize, polish

_N_EM_STEPS = 3
_MODE_TOLERANCE = 0.05  # in log density
_MIN_CURVATURE = 0.02
_BROAD_STEP = 0.05  # for finite differences that see past a kink


def laplace_approximation(
    space: Space, log_posterior: Program, point: np.ndarray, places: Places
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the mode near a point, as unbounded parameters, and the covariance there.

    The covariance is in the space's own coordinates, since that of coefficients can be singular to
    rounding. It is None for a model that is too large to have a Hessian.
    """
    if space.size > MAX_HESSIAN_SIZE:
        return space.basis @ point, None
    free = ~places.is_sd
    point, covariance = _conditional_normal(log_posterior, point, free)
    if free.all():
        return space.basis @ point, covariance

    def log_prior_of(x: Expr, log_jacobian: Expr) -> Expr:
        return total(concatenate([space.layout.log_prior(x), log_jacobian]))

    log_prior = space.program(log_prior_of)
    for _ in range(_N_EM_STEPS):
        x = space.parameters(point)
        variances = covariance.diagonal() * space.basis.diagonal() ** 2
        root_mean_square = np.where(places.is_effect, np.sqrt(x**2 + variances), x)
        with_best_sds = optimize(log_prior, space.locate(root_mean_square), places.is_sd).point
        point = np.where(free, point, with_best_sds)
        point, covariance = _conditional_normal(log_posterior, point, free)
    return space.basis @ point, covariance


def _conditional_normal(
    log_posterior: Program, point: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode near a point and the covariance there, over the `free` coordinates."""
    peak = polish(log_posterior, point, free, _MODE_TOLERANCE)
    curvature = _curvature_past_kinks(log_posterior, peak.point, free, peak.curvature)
    eigenvalues, eigenvectors = linalg.eigh(curvature)
    precisions = np.maximum(abs(eigenvalues), _MIN_CURVATURE)
    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = (eigenvectors / precisions) @ eigenvectors.T
    return peak.point, covariance


def _curvature_past_kinks(
    log_posterior: Program, point: np.ndarray, free: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Return the `curvature`, or one from broad differences if the mode lies on a kink.

    A mode on a kink, such as a probability capped at 1, has a curvature that holds nowhere else.
    """
    # The first look is by values, which are far cheaper than gradients.
    steps = _BROAD_STEP * np.eye(len(point))[free]
    with np.errstate(invalid="ignore"):
        above = log_posterior(point + steps)
        below = log_posterior(point - steps)
        broad_diagonal = (2 * log_posterior(point) - above - below) / _BROAD_STEP**2
    if not (curvature.diagonal() > 4 * abs(broad_diagonal)).any():
        return curvature

    broad = -log_posterior.hessian(point, _BROAD_STEP)[np.ix_(free, free)]
    is_far_sharper = curvature.diagonal() > 10 * abs(broad.diagonal())
    if np.isfinite(broad).all() and is_far_sharper.any():
        return broad
    return curvature
