"""A reparameterisation that removes the funnel made by a random effect's standard deviation.

Where survival is near 1, years that vary more have a higher mean logit, and the data say less of
each. The Laplace approximation knows nothing of that, and the posterior is left with a shape like
Neal's (2003) funnel. This transform takes it out, so that the sampler need not follow it. If s is a
standard deviation divided by its mode, then its *growth* is

    g = √((1 + s² / 2²) / (1 + s² / 5²)),

which rises from 1 and levels off. Each other coordinate is then

    u = z exp(b₀ + Σ b log g) + a₀ + Σ a (g − 1),

with sums over the standard deviations. The shifts a and the widenings b are learnt from the
gradient at random points, by variational inference: given the standard deviations, the other
coordinates are taken as independent normals. Each standard deviation is itself transformed by a
`Warp`, to suit its marginal density.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import special

from resight.engine.expression import concatenate, exp, linear, log, scatter
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.inference.mcmc.warp import Warp

# The 2 and the 5 in the formula for g, which rises as s² up to the knee and levels off at the
# ceiling. If it went on rising beyond where it was learnt, the sampler could not reach the far tail.
_KNEE = 2.0
_CEILING = 5.0

_TYPICAL_LOG_SD_SPREAD = 0.4
_STEP_SIZES = [0.7, 0.7, 0.7, 0.7, 0.5, 0.35]  # one for each round of learning
_MIN_PAIRS = 80  # of random points in a round
# The standard deviations are drawn this much wider than they are thought to be, to learn of their
# tails.
_SD_OVERDISPERSION = 1.3
_RIDGE_PENALTY = 0.5
# A coefficient is dropped unless its typical shift, or change in log spread, is over this.
_MIN_EFFECT = 0.07

# A standard deviation's marginal density is evaluated at these logs of s. A prior such as
# Gamma(0.1, 0.1) reaches very far down.
_PROBES = np.sinh(0.3 * np.arange(-16, 10))
# Independent normals understate a standard deviation's upper tail, so its warp keeps this share of
# the slope at its median.
_MIN_UPPER_SLOPE = 0.75


@dataclass(frozen=True)
class Funnel:
    """The transform z → u, in which the standard deviations move and widen the other coordinates.

    Attributes
    ----------
    warp
        The transform of the standard deviations themselves. On its axes, u is log s.
    shift, widening : (1 + standard deviations, coordinates)
        The coefficients a and b. The first rows hold the constants a₀ and b₀.
    """

    warp: Warp
    shift: np.ndarray
    widening: np.ndarray

    @classmethod
    def neutral(cls, size: int, sds: np.ndarray) -> "Funnel":
        """Return a funnel that only narrows the standard deviations to a typical spread."""
        shape = (1 + len(sds), size)
        warp = Warp.from_scale(sds, _TYPICAL_LOG_SD_SPREAD)
        return cls(warp, shift=np.zeros(shape), widening=np.zeros(shape))

    @property
    def sds(self) -> np.ndarray:
        """The indices of the standard deviations among the coordinates."""
        return self.warp.axes

    def forward(self, z: Expr) -> tuple[Expr, Expr]:
        """Return u, and the terms of the log Jacobian that vary."""
        warped, log_slopes = self.warp.forward(z)
        growth, log_growth = _growth_regressors(warped[self.sds])
        log_spread = _sparse_product(log_growth, self.widening)
        u = warped * exp(log_spread) + _sparse_product(growth, self.shift)
        return u, concatenate([log_slopes, log_spread])

    def inverse(self, u: np.ndarray) -> np.ndarray:
        """Return roughly the `z` that `forward` takes to u."""
        growth, log_growth = _growth_regressors(u[self.sds])
        warped = (u - growth @ self.shift) / np.exp(log_growth @ self.widening)
        return self.warp.inverse(warped)

    def shift_and_widen(self, warped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u and the log spreads, both (point, coordinate), for points already warped."""
        growth, log_growth = _growth_regressors(warped[:, self.sds])
        log_spread = log_growth @ self.widening
        u = warped * np.exp(log_spread) + growth @ self.shift
        return u, log_spread


def learn_funnel(log_density: Program, sds: np.ndarray, rng: np.random.Generator) -> Funnel:
    """Fit a funnel to a density, in which the coordinates with the indices `sds` hold log s.

    While those are zero, the density of the others must be nearly standard normal.
    """
    funnel = Funnel.neutral(log_density.size, sds)
    for round_number, step_size in enumerate(_STEP_SIZES, start=1):
        funnel = _natural_gradient_step(funnel, log_density, step_size, rng)
        if round_number % 2 == 0:
            funnel = _refit_warp(funnel, log_density, rng)
    return _prune(funnel, rng)


def _draw_antithetic_pairs(
    funnel: Funnel, n_pairs: int, sd_spread: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return normal z (point, coordinate), and those points after the funnel's warp.

    Each point comes with its mirror image in all but the standard deviations.
    """
    size = funnel.shift.shape[1]
    is_sd = np.isin(np.arange(size), funnel.sds)
    originals = rng.normal(size=(n_pairs, size)) * np.where(is_sd, sd_spread, 1)
    mirrored = np.where(is_sd, originals, -originals)
    z = np.vstack([originals, mirrored])
    warped, _ = funnel.warp.forward(z)
    return z, warped


def _natural_gradient_step(
    funnel: Funnel, log_density: Program, step_size: float, rng: np.random.Generator
) -> Funnel:
    """Return the funnel with better shifts and widenings.

    If the funnel were right, the gradient of the log density in z would be just −z. The misfit from
    that is regressed on the standard deviations' growth.
    """
    n_pairs = max(_MIN_PAIRS, 10 * len(funnel.shift))
    z, warped = _draw_antithetic_pairs(funnel, n_pairs, _SD_OVERDISPERSION, rng)
    u, log_spread = funnel.shift_and_widen(warped)
    spread = np.exp(log_spread)
    gradients = np.array([log_density.value_and_gradient(point)[1] for point in u])
    misfit = np.where(np.isfinite(gradients), gradients * spread + z, 0)
    misfit[:, funnel.sds] = 0

    # These are the natural gradients of a normal's mean and of its log standard deviation. They are
    # clipped, since a few points fall where the density is extremely steep.
    mean_gradient = np.clip(misfit, -3, 3) * spread
    log_spread_gradient = np.clip(misfit * z, -5, 5) / 2
    growth, log_growth = _growth_regressors(warped[:, funnel.sds])
    shift_step = _ridge_regression(growth, mean_gradient)
    widening_step = _ridge_regression(log_growth, log_spread_gradient)
    return replace(
        funnel,
        shift=funnel.shift + step_size * shift_step,
        widening=funnel.widening + step_size * widening_step,
    )


def _ridge_regression(regressors: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return penalised least-squares coefficients, as (regressor, response).

    With the penalty, a standard deviation that hardly grows has no effect, and not an enormous one.
    """
    penalty = _RIDGE_PENALTY * np.eye(regressors.shape[1])
    return np.linalg.solve(regressors.T @ regressors + penalty, regressors.T @ responses)


def _refit_warp(funnel: Funnel, log_density: Program, rng: np.random.Generator) -> Funnel:
    """Return the funnel with each standard deviation warped to suit its marginal density."""
    _, points = _draw_antithetic_pairs(funnel, n_pairs=8, sd_spread=0.5, rng=rng)
    with np.errstate(over="ignore", invalid="ignore"):
        marginals = [_log_marginal(funnel, log_density, points, axis) for axis in funnel.sds]
    warp = Warp.from_slices(funnel.sds, _PROBES, np.array(marginals))
    return replace(funnel, warp=warp.with_wider_upper_tail(_MIN_UPPER_SLOPE))


def _log_marginal(
    funnel: Funnel, log_density: Program, points: np.ndarray, axis: int
) -> np.ndarray:
    """Return one standard deviation's log marginal density at the `_PROBES`, up to a constant.

    It is the mean, over some `points` of the other coordinates, of the joint density relative to
    that at s = 1.
    """
    warped = np.tile(points, (len(_PROBES), 1))
    warped[:, axis] = _PROBES.repeat(len(points))
    u, log_spread = funnel.shift_and_widen(warped)
    log_joint = log_density(u) + log_spread.sum(axis=1)
    log_joint = log_joint.reshape(len(_PROBES), len(points))
    log_joint = np.where(np.isfinite(log_joint), log_joint, -1e300)
    at_mode = log_joint[_PROBES == 0]
    return special.logsumexp(log_joint - at_mode, axis=1)


def _prune(funnel: Funnel, rng: np.random.Generator) -> Funnel:
    """Return the funnel with its negligible coefficients at zero, so that gradients cost less."""
    _, warped = _draw_antithetic_pairs(funnel, _MIN_PAIRS, _SD_OVERDISPERSION, rng)
    growth, log_growth = _growth_regressors(warped[:, funnel.sds])
    keeps_shift = abs(funnel.shift) * growth.std(axis=0)[:, None] > _MIN_EFFECT
    keeps_widening = abs(funnel.widening) * log_growth.std(axis=0)[:, None] > _MIN_EFFECT
    # A coordinate keeps its two constants if any standard deviation affects it.
    is_affected = (keeps_shift | keeps_widening).any(axis=0)
    keeps_shift[0] = is_affected
    keeps_widening[0] = is_affected
    return replace(
        funnel, shift=funnel.shift * keeps_shift, widening=funnel.widening * keeps_widening
    )


def _growth_regressors[A: (Expr, np.ndarray)](log_sd: A) -> tuple[A, A]:
    """Return [1, g − 1] and [1, log g], for the logs of s along a last axis."""
    variance = exp(log_sd * 2)
    rising = variance * _KNEE**-2 + 1
    levelling = variance * _CEILING**-2 + 1
    log_growth = log(rising / levelling) * 0.5
    ones = np.ones((*log_sd.shape[:-1], 1))
    for_shift = concatenate([ones, exp(log_growth) - 1])
    for_widening = concatenate([ones, log_growth])
    return cast(A, for_shift), cast(A, for_widening)


def _sparse_product(regressors: Expr, coefficients: np.ndarray) -> Expr:
    """Return `regressors @ coefficients`, with an exact zero for each column of zeros."""
    is_affected = coefficients.any(axis=0)
    products = linear(coefficients.T[is_affected], regressors)
    return regressors.tape.lift(scatter(is_affected, products))
