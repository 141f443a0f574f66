"""The kernel's mathematical functions.

`exp`, `log` and `expit` have no branches, so they run on whole vectors. They are right to a few
units of the last place over the whole range, and treat 0, ∞ and NaN as NumPy's do.
"""

import math

import numpy as np

from resight.engine.kernel.lanes import Register, compiled, lanewise

# The layout of a double.
_FRACTION_BITS = 52
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_EXPONENT_BIAS = 1023
_MIN_NORMAL = 2.0**-1022
_SUBNORMAL_BOOST = 54  # multiplying by 2 to this power makes any subnormal number normal

# ln 2 in two parts. The first is short enough that its product with an exponent is exact.
_LOG_2_HIGH = round(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = -4.2009150726810846e-11

# Adding this rounds a number to a whole one, whose last bits are then a biased exponent.
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS + _EXPONENT_BIAS
_MAX_EXP_ARGUMENT = 800.0  # beyond which exp has long been 0 or ∞

# The Padé approximant of exp r of order 6 is P(r) / P(−r). These are the coefficients of P.
_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]
# ln((1 + s) / (1 − s)) = 2 s + s³ (2/3 + 2/5 s² + …). These are the coefficients in the bracket.
_ARTANH = [2 / (2 * k + 1) for k in range(1, 11)]

_MIN_FOR_DIGAMMA_SERIES = 12.0
_MAX_RISING_FACTORS = 40.0  # with more, ln Γ is quicker than their product
_MAX_FOR_LOG_GAMMA = 1e6  # from here on, a difference of two ln Γ loses digits
_MAX_PRODUCT = 1e100  # a running product is restarted here, well before it overflows


def _polynomial(x: Register, coefficients: list[float]) -> Register:
    """Evaluate a polynomial by Horner's rule, from its coefficients in rising powers."""
    *lower, second_highest, highest = coefficients
    total = x * highest + second_highest
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total


def _exp_as_fraction(x: Register) -> tuple[Register, Register]:
    """Return a numerator and a denominator whose ratio is exp x.

    Write x = n ln 2 + r, where n is whole and r is within half of ln 2 of zero. Then
    exp x = 2ⁿ exp r ≈ 2ⁿ P(r) / P(−r), where P(±r) is the even part of P ± its odd part.
    """
    x = x.select("<", -_MAX_EXP_ARGUMENT, then=-_MAX_EXP_ARGUMENT, otherwise=x)
    x = x.select(">", _MAX_EXP_ARGUMENT, then=_MAX_EXP_ARGUMENT, otherwise=x)
    n = x * (1 / math.log(2)) + _ROUNDER - _ROUNDER
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    even = _polynomial(r * r, _PADE[::2])
    odd = _polynomial(r * r, _PADE[1::2]) * r

    # 2ⁿ may be out of range, so the numerator and the denominator each take half of it.
    half_n = n * 0.5 + _ROUNDER
    numerator_scale = half_n.on_bits("shl", _FRACTION_BITS)
    denominator_scale = (half_n - n).on_bits("shl", _FRACTION_BITS)
    numerator = (even + odd) * numerator_scale
    denominator = (even - odd) * denominator_scale
    return numerator, denominator


@lanewise
def exp(x: Register) -> Register:
    """Return e to the power x."""
    numerator, denominator = _exp_as_fraction(x)
    return numerator / denominator


@lanewise
def expit(x: Register) -> Register:
    """Return 1 / (1 + exp(−x)), at the cost of one division."""
    numerator, denominator = _exp_as_fraction(x)
    return numerator / (numerator + denominator)


def _bits(number: float) -> int:
    """Return the 64 bits of a double, as an integer."""
    return int(np.float64(number).view(np.int64))


def _mantissa_and_exponent(x: Register) -> tuple[Register, Register]:
    """Return m and n such that x = 2ⁿ m, where n is whole and m is between √½ and √2."""
    normal = x.select("<", _MIN_NORMAL, then=x * 2.0**_SUBNORMAL_BOOST, otherwise=x)
    root_half = _bits(math.sqrt(0.5))
    # This addition carries into the exponent from √2 on.
    shifted = normal.on_bits("add", _bits(1.0) - root_half)
    fraction = shifted.on_bits("and_", _FRACTION_MASK)
    mantissa = fraction.on_bits("add", root_half)

    # The last bits of 2⁵² count in ones, so the exponent's bits become a number when put there.
    units = 2.0**_FRACTION_BITS
    exponent_bits = shifted.on_bits("lshr", _FRACTION_BITS)
    biased_exponent = exponent_bits.on_bits("or_", _bits(units)) - units
    boosted_bias = _EXPONENT_BIAS + _SUBNORMAL_BOOST
    bias = x.select("<", _MIN_NORMAL, then=boosted_bias, otherwise=_EXPONENT_BIAS)
    return mantissa, biased_exponent - bias


@lanewise
def log(x: Register) -> Register:
    """Return the natural logarithm.

    With x = 2ⁿ m and s = (m − 1) / (m + 1), ln x = n ln 2 + ln((1 + s) / (1 − s)).
    """
    m, n = _mantissa_and_exponent(x)
    s = (m - 1) / (m + 1)
    small_terms = s * s * s * _polynomial(s * s, _ARTANH) + n * _LOG_2_LOW
    if_finite = n * _LOG_2_HIGH + (s * 2 + small_terms)
    if_positive = x.select("<", math.inf, then=if_finite, otherwise=x)
    if_not_positive = x.select("==", 0, then=-math.inf, otherwise=math.nan)
    return x.select(">", 0, then=if_positive, otherwise=if_not_positive)


@lanewise
def if_at_most(a: Register, b: Register, then: Register, otherwise: Register) -> Register:
    """Return `then` where a ≤ b, and `otherwise` elsewhere."""
    return a.select("<=", b, then, otherwise)


@lanewise
def unless_zero(seed: Register, change: Register) -> Register:
    """Return `change`, but with 0 in the lanes where `seed` is 0.

    An idle lane may hold anything, even NaN, and must pass none of it on.
    """
    if not seed.is_vector:
        return change
    return seed.select("==", 0, then=0, otherwise=change)


@compiled
def log_gamma(x: float) -> float:
    """Return ln Γ(x), or NaN unless x is positive."""
    return math.lgamma(x) if x > 0 else np.nan


@compiled
def digamma(x: float) -> float:
    """Return ψ(x), the derivative of ln Γ, or NaN unless x is positive.

    The recurrence ψ(x) = ψ(x + 1) − 1 / x raises x until the asymptotic series is accurate
    (Abramowitz and Stegun 1964, 6.3.18).
    """
    if not x > 0.0:
        return np.nan
    shift = 0.0
    while x < _MIN_FOR_DIGAMMA_SERIES:
        shift -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return shift + math.log(x) - 0.5 / x - series


@compiled
def _suits_product(x: float, n: float) -> bool:
    """Return whether x (x + 1) … (x + n − 1) is better multiplied out than taken from ln Γ."""
    if n != np.floor(n):
        return False
    return n <= _MAX_RISING_FACTORS or x >= _MAX_FOR_LOG_GAMMA


@compiled
def log_rising(x: float, n: float) -> float:
    """Return the log of the rising factorial, ln Γ(x + n) − ln Γ(x), or NaN unless x > 0."""
    if not x > 0.0:
        return np.nan
    if not _suits_product(x, n):
        return math.lgamma(x + n) - math.lgamma(x)
    total = 0.0
    product = 1.0
    for j in range(int(n)):
        product *= x + j
        if product > _MAX_PRODUCT:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@compiled
def log_rising_slope(x: float, n: float) -> float:
    """Return the derivative of `log_rising` in x."""
    if not (x > 0.0 and _suits_product(x, n)):
        return digamma(x + n) - digamma(x)
    slope = 0.0
    product = 1.0
    derivative = 0.0  # of the product
    for j in range(int(n)):
        derivative = derivative * (x + j) + product
        product *= x + j
        if product > _MAX_PRODUCT:
            slope += derivative / product
            product = 1.0
            derivative = 0.0
    return slope + derivative / product
