"""The named distributions that a user may choose as a prior. To add one, add it to the table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from resight.engine.expression import Array, expit, log
from resight.engine.tape import Numbers

type Bounds = tuple[float, float]

REAL = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)
UNIT = (0.0, 1.0)
LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


class Distribution(NamedTuple):
    """A family of distributions. Each of its functions takes the `arguments` in their order."""

    arguments: tuple[str, ...]  # as PyMC names them
    support: Bounds
    log_density: Callable[..., Array]  # (x, *arguments), up to a constant
    log_constant: Callable[..., Numbers]  # (*arguments), which is that constant
    draw: Callable[..., np.ndarray]  # (rng, *arguments, size)


def square(x: Array) -> Array:
    """Return x² as a product, since a tape has no powers."""
    return x * x


def _logistic_log_density(x: Array, mu: Numbers, s: Numbers) -> Array:
    z = (x - mu) / s
    return log(expit(z)) * 2 - x / s


def _student_log_density(x: Array, nu: Numbers, mu: Numbers, sigma: Numbers) -> Array:
    z = (x - mu) / sigma
    exponent = -(nu + 1) / 2
    return log(1 + square(z) / nu) * exponent


def _student_log_constant(nu: Numbers, mu: Numbers, sigma: Numbers) -> Numbers:
    log_beta = special.betaln(nu / 2, 0.5)
    return -log_beta - np.log(sigma * np.sqrt(nu))


def _normal_log_density(x: Array, mu: Numbers, sigma: Numbers) -> Array:
    half_precision = 0.5 / sigma**2
    return square(x - mu) * -half_precision


def _normal_log_constant(mu: Numbers, sigma: Numbers) -> Numbers:
    return -np.log(sigma) - LOG_ROOT_2_PI


def _beta_log_density(x: Array, alpha: Numbers, beta: Numbers) -> Array:
    of_successes = log(x) * (alpha - 1)
    of_failures = log(1 - x) * (beta - 1)
    return of_successes + of_failures


DISTRIBUTIONS = {
    "Normal": Distribution(
        arguments=("mu", "sigma"),
        support=REAL,
        log_density=_normal_log_density,
        log_constant=_normal_log_constant,
        draw=np.random.Generator.normal,
    ),
    "Logistic": Distribution(
        arguments=("mu", "s"),
        support=REAL,
        log_density=_logistic_log_density,
        log_constant=lambda mu, s: mu / s - np.log(s),
        draw=np.random.Generator.logistic,
    ),
    "StudentT": Distribution(
        arguments=("nu", "mu", "sigma"),
        support=REAL,
        log_density=_student_log_density,
        log_constant=_student_log_constant,
        draw=lambda rng, nu, mu, sigma, size: mu + sigma * rng.standard_t(nu, size),
    ),
    "Uniform": Distribution(
        arguments=("lower", "upper"),
        support=REAL,  # at the most: each uniform prior's own support is its arguments
        log_density=lambda x, lower, upper: x * 0.0,
        log_constant=lambda lower, upper: -np.log(upper - lower),
        draw=np.random.Generator.uniform,
    ),
    "HalfNormal": Distribution(
        arguments=("sigma",),
        support=POSITIVE,
        log_density=lambda x, sigma: _normal_log_density(x, 0.0, sigma),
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
        log_density=lambda x, mu, sigma: _normal_log_density(log(x), mu, sigma) - log(x),
        log_constant=_normal_log_constant,
        draw=np.random.Generator.lognormal,
    ),
    "Beta": Distribution(
        arguments=("alpha", "beta"),
        support=UNIT,
        log_density=_beta_log_density,
        log_constant=lambda alpha, beta: -special.betaln(alpha, beta),
        draw=np.random.Generator.beta,
    ),
}
POSITIVE_ARGUMENTS = {"sigma", "s", "nu", "lam", "alpha", "beta"}
