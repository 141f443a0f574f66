"""The kernel's mathematical functions.

`exp`, `log` and `expit` have no branches, so they run on whole vectors.

They are within a few units of the last place over the whole range, and treat 0, ∞ and NaN as
NumPy's do.
"""

import math
from functools import reduce

import numpy as np

from resight.engine.kernel.lanes import Register, compiled, formula

# short enough that its product with an exponent is exact
_LOG_2_HIGH = round(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = -4.2009150726810846e-11  # the rest of ln 2
_FRACTION_BITS, _BIAS = 52, 1023
# adding this rounds to a whole number, whose last bits are an exponent
_WHOLE = 1.5 * 2.0**_FRACTION_BITS + _BIAS
_OUT_OF_RANGE = 800.0  # where exp has long been 0 or ∞
_SUBNORMAL, _BOOST = 2.0**-1022, 54
# The Padé approximant of exp of order 6 is P(r) / P(−r). These are the coefficients of P.
_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]
# ln((1 + s) / (1 − s)) = 2 s + s³ (2/3 + 2/5 s² + …)
_ARTANH = [2 / (2 * k + 1) for k in range(1, 11)]


def _polynomial(x: Register, coefficients: list[float]) -> Register:
    *lower, second, highest = coefficients
    return reduce(
        lambda total, coefficient: total * x + coefficient, reversed(lower), x * highest + second
    )


def _exp_as_fraction(x: Register) -> tuple[Register, Register]:
    """The numerator and denominator of exp x = 2ⁿ exp r, where r is within half of ln 2 of zero."""
    x = x.where("<", -_OUT_OF_RANGE, -_OUT_OF_RANGE, x)
    x = x.where(">", _OUT_OF_RANGE, _OUT_OF_RANGE, x)
    n = x * (1 / math.log(2)) + _WHOLE - _WHOLE
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    even, odd = _polynomial(r * r, _PADE[::2]), _polynomial(r * r, _PADE[1::2]) * r
    half = n * 0.5 + _WHOLE  # 2ⁿ may be out of range, so it is shared between the two
    above, below = (power.with_bits(("shl", _FRACTION_BITS)) for power in (half, half - n))
    return (even + odd) * above, (even - odd) * below


@formula
def exp(x: Register) -> Register:
    """e to the power x."""
    numerator, denominator = _exp_as_fraction(x)
    return numerator / denominator


@formula
def expit(x: Register) -> Register:
    """1 / (1 + exp(−x)), with one division."""
    numerator, denominator = _exp_as_fraction(x)
    return numerator / (numerator + denominator)


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@formula
def log(x: Register) -> Register:
    """The natural logarithm, from x = 2ⁿ m, where m is between √½ and √2."""
    normal = x.where("<", _SUBNORMAL, x * 2.0**_BOOST, x)
    from_root = ("add", _bits(1.0) - _bits(math.sqrt(0.5)))  # carries into the exponent from √2 on
    m = normal.with_bits(from_root, ("and_", 2**_FRACTION_BITS - 1), ("add", _bits(math.sqrt(0.5))))
    exponent = normal.with_bits(
        from_root, ("lshr", _FRACTION_BITS), ("or_", _bits(2.0**_FRACTION_BITS))
    )
    n = exponent - 2.0**_FRACTION_BITS - x.where("<", _SUBNORMAL, _BIAS + _BOOST, _BIAS)
    s = (m - 1) / (m + 1)
    found = n * _LOG_2_HIGH + (s * 2 + (s * s * s * _polynomial(s * s, _ARTANH) + n * _LOG_2_LOW))
    return x.where(">", 0, x.where("<", math.inf, found, x), x.where("==", 0, -math.inf, math.nan))


@formula
def if_at_most(a: Register, b: Register, then: Register, otherwise: Register) -> Register:
    """`then` where a ≤ b."""
    return a.where("<=", b, then, otherwise)


@formula
def unless_zero(seed: Register, change: Register) -> Register:
    """`change`, or 0 in the lanes where `seed` is.

    An idle lane may hold anything, even NaN, and must pass none on.
    """
    return seed.where("==", 0, 0, change) if seed.is_wide else change


@compiled
def digamma(x: float) -> float:
    """The derivative of ln Γ, or NaN unless x is positive: by recurrence up to 12, and there by its
    series.
    """
    if not x > 0.0:
        return np.nan
    shift = 0.0
    while x < 12.0:
        shift -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return (
        shift
        + math.log(x)
        - 0.5 / x
        - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    )


@compiled
def _by_product(x: float, n: float) -> bool:
    """The product x (x + 1) … (x + n − 1) is quicker than ln Γ for a small n, and loses no digits
    for a large x.
    """
    return n == np.floor(n) and (n <= 40.0 or x >= 1e6)


@compiled
def rising(x: float, n: float) -> float:
    """ln Γ(x + n) − ln Γ(x), or NaN unless x is positive."""
    if not x > 0.0:
        return np.nan
    if not _by_product(x, n):
        return math.lgamma(x + n) - math.lgamma(x)
    value, product = 0.0, 1.0
    for j in range(int(n)):
        product *= x + j
        if product > 1e100:  # take the logarithm before it overflows
            value += math.log(product)
            product = 1.0
    return value + math.log(product)


@compiled
def rising_slope(x: float, n: float) -> float:
    """The derivative of `rising` in x."""
    if not (x > 0.0 and _by_product(x, n)):
        return digamma(x + n) - digamma(x)
    slope, product, derivative = 0.0, 1.0, 0.0
    for j in range(int(n)):
        derivative = derivative * (x + j) + product
        product *= x + j
        if product > 1e100:
            slope += derivative / product
            product, derivative = 1.0, 0.0
    return slope + derivative / product
