"""The distributions that a prior may have."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from resight.engine.expression import Array, expit, log
from resight.engine.tape import Numbers

type Bounds = tuple[float, float]

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


class Distribution(NamedTuple):
    """What sampling and simulation need of one distribution.

    Each function takes the `arguments` in their order.
    """

    arguments: tuple[str, ...]  # as PyMC names them
    support: Bounds
    log_density: Callable[..., Array]  # (x, *arguments), up to a constant
    log_constant: Callable[..., Numbers]  # (*arguments), which is that constant
    draw: Callable[..., np.ndarray]  # (rng, *arguments, size)


def square(x: Array) -> Array:
    """x², as a product, since a tape has no powers."""
    return x * x


DISTRIBUTIONS = {
    "Normal": Distribution(
        arguments=("mu", "sigma"),
        support=REAL,
        log_density=lambda x, mu, sigma: square(x - mu) * (-0.5 / sigma**2),
        log_constant=lambda mu, sigma: -np.log(sigma) - LOG_ROOT_2_PI,
        draw=np.random.Generator.normal,
    ),
    "Logistic": Distribution(
        arguments=("mu", "s"),
        support=REAL,
        log_density=lambda x, mu, s: log(expit((x - mu) / s)) * 2 - x / s,
        log_constant=lambda mu, s: mu / s - np.log(s),
        draw=np.random.Generator.logistic,
    ),
    "StudentT": Distribution(
        arguments=("nu", "mu", "sigma"),
        support=REAL,
        log_density=lambda x, nu, mu, sigma: (
            log(1 + square((x - mu) / sigma) / nu) * (-(nu + 1) / 2)
        ),
        log_constant=lambda nu, mu, sigma: (
            -special.betaln(nu / 2, 0.5) - np.log(sigma * np.sqrt(nu))
        ),
        draw=lambda rng, nu, mu, sigma, size: mu + sigma * rng.standard_t(nu, size),
    ),
    "Uniform": Distribution(
        arguments=("lower", "upper"),
        support=REAL,  # at the most: each prior's own is its arguments
        log_density=lambda x, lower, upper: x * 0.0,
        log_constant=lambda lower, upper: -np.log(upper - lower),
        draw=np.random.Generator.uniform,
    ),
    "HalfNormal": Distribution(
        arguments=("sigma",),
        support=POSITIVE,
        log_density=lambda x, sigma: square(x) * (-0.5 / sigma**2),
        log_constant=lambda sigma: np.log(2 / sigma) - LOG_ROOT_2_PI,
        draw=lambda rng, sigma, size: abs(rng.normal(0, sigma, size)),
    ),
    "Exponential": Distribution(
        arguments=("lam",),
        support=POSITIVE,
        log_density=lambda x, lam: x * -lam,
        log_constant=np.log,
        draw=lambda rng, lam, size: rng.exponential(1 / lam, size),
    ),
    "Gamma": Distribution(
        arguments=("alpha", "beta"),
        support=POSITIVE,
        log_density=lambda x, alpha, beta: log(x) * (alpha - 1) - x * beta,
        log_constant=lambda alpha, beta: alpha * np.log(beta) - special.gammaln(alpha),
        draw=lambda rng, alpha, beta, size: rng.gamma(alpha, 1 / beta, size),
    ),
    "LogNormal": Distribution(
        arguments=("mu", "sigma"),
        support=POSITIVE,
        log_density=lambda x, mu, sigma: square(log(x) - mu) * (-0.5 / sigma**2) - log(x),
        log_constant=lambda mu, sigma: -np.log(sigma) - LOG_ROOT_2_PI,
        draw=np.random.Generator.lognormal,
    ),
    "Beta": Distribution(
        arguments=("alpha", "beta"),
        support=UNIT,
        log_density=lambda x, alpha, beta: log(x) * (alpha - 1) + log(1 - x) * (beta - 1),
        log_constant=lambda alpha, beta: -special.betaln(alpha, beta),
        draw=np.random.Generator.beta,
    ),
}
POSITIVE_ARGUMENTS = {"sigma", "s", "nu", "lam", "alpha", "beta"}
