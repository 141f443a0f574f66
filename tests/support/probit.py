"""A link that resight does not have: the probit. Importing this file is all that it takes to add it."""

import numpy as np
from scipy import special

from resight.engine.expression import at_least, exp
from resight.formula.links.link import Link, register_link
from resight.formula.priors.distributions import UNIT
from resight.formula.priors.prior import NamedPrior


def _log_scaled_tail(u):
    """Return the smooth part of the normal tail at z = 2 (1 − u) / (1 + u), where the tail is of √2 z."""
    t = (u + 1) / 2
    return np.log(special.erfcx(2 / t - 2) / (2 * t))


_CHEBYSHEV = np.polynomial.chebyshev.chebinterpolate(_log_scaled_tail, 27)


def _upper_tail(x):
    """Return the normal's upper tail for x ≥ 0. A tape has no error function, so this is a Chebyshev series."""
    z = x / np.sqrt(2)
    t = 2 / (2 + z)
    u = 2 * t - 1
    current, previous = 0.0, 0.0
    for coefficient in _CHEBYSHEV[:0:-1]:  # Clenshaw's recurrence
        current, previous = 2 * u * current - previous + coefficient, current
    return t * exp(u * current - previous + _CHEBYSHEV[0] - z * z)


def normal_cdf(x):
    """Return Φ(x). One of the two tails is always that of 0, which is a half."""
    below_zero = at_least(-x, 0.0)
    above_zero = x + below_zero
    just_under_two = 2 - 1e-13  # so that rounding cannot pass 1
    return just_under_two * _upper_tail(below_zero) * (1 - _upper_tail(above_zero))


register_link(
    Link(
        name="probit",
        bounds=UNIT,
        inverse=normal_cdf,
        forward=special.ndtri,
        default_prior=lambda column_unit: NamedPrior("Normal", (0.0, 1.0 / column_unit)),  # a uniform probability
        scale=0.6,  # a probit is about 0.6 of a logit
    )
)
