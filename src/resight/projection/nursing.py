"""Polacheck's method: juvenile survival from the share of immature animals that are still nursing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root
from scipy.special import exprel

from resight.errors import InputError

_LARGEST_EXPONENT = 600  # at which exp is still finite, with room to spare


class JuvenileSurvival(NamedTuple):
    """Yearly survival of the young. Each field has the shape of the inputs.

    Attributes
    ----------
    weaned
        From weaning to maturity.
    overall
        From birth to maturity.
    flagged
        Whether `weaned` is above 1, so that the inputs contradict each other.
    """

    weaned: np.ndarray
    overall: np.ndarray
    flagged: np.ndarray


def _require(condition: np.ndarray | bool, message: str) -> None:
    if not np.all(condition):
        raise InputError(message)


def _as_arrays(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.asarray(value, float) for value in values))


def _stock(rate: np.ndarray, years: np.ndarray, monthly: bool) -> np.ndarray:
    """The number in a stage, for each that enters it in a year, where numbers fall with age at
    `rate`.
    """
    if not monthly:
        return years * exprel(-rate * years)
    whole, part = np.divmod(12 * years, 1)
    return (
        whole * exprel(-rate * whole / 12) / exprel(-rate / 12) + part * np.exp(-rate * whole / 12)
    ) / 12


def solve(
    share: ArrayLike,
    weaning: ArrayLike,
    maturity: ArrayLike,
    survival: ArrayLike,
    growth: ArrayLike,
    mean_lactation: bool,
    monthly: bool,
) -> JuvenileSurvival:
    """The survival of weaned young that makes this `share` of the immature still nursing.

    `weaning` is an age; or a `mean_lactation`, which calves' deaths cut short.
    """
    share, weaning, maturity, survival, growth = _as_arrays(
        share, weaning, maturity, survival, growth
    )
    _require((share > 0) & (share < 1), "proportion_nursing must lie between 0 and 1.")
    _require(
        (survival > 0) & (survival <= 1) & (growth > 0) & (weaning > 0),
        "nursing_survival must be in (0, 1], and growth_rate and weaning_age above 0.",
    )
    increase, mortality = np.log(growth), -np.log(survival)
    if mean_lactation:
        _require(
            weaning * mortality < 1,
            "With nursing_survival so low, the mean lactation of Method I cannot be so long.",
        )
        dies = mortality > 0
        weaning = np.where(
            dies, -np.log1p(-weaning * mortality) / np.where(dies, mortality, 1), weaning
        )
    _require(weaning < maturity, "Weaning must come before maturity. Give both ages in years.")

    fall, span = increase + mortality, maturity - weaning
    nursing_per_weaner = _stock(fall, weaning, monthly) * np.exp(fall * weaning)
    found = find_root(
        lambda rate, years, wanted: np.log(_stock(rate, years, monthly) / wanted),
        (-_LARGEST_EXPONENT / (span + 1), 1e7),
        args=(span, nursing_per_weaner * (1 - share) / share),
    )
    _require(
        found.success,
        "No survival gives that share nursing. Check proportion_nursing and the two ages.",
    )
    weaned = np.exp(increase - found.x)
    overall = (survival**weaning * weaned**span) ** (1 / maturity)
    return JuvenileSurvival(weaned[()], overall[()], (weaned > 1)[()])


def survival_of_calves(mean_lactation: ArrayLike, weaning_age: ArrayLike) -> np.ndarray:
    """The yearly survival that cuts lactation from `weaning_age` down to this mean."""
    mean, age = _as_arrays(mean_lactation, weaning_age)
    _require((mean > 0) & (age > 0), "Both lengths must be above 0, in years.")
    found = find_root(
        lambda mortality, years, wanted: np.log(_stock(mortality, years, monthly=False) / wanted),
        (-_LARGEST_EXPONENT / age, 2 / mean),
        args=(age, mean),
    )
    return np.exp(-found.x)[()]


def shares_nursing(
    lactating: int, immature: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the share nursing, under a uniform prior.

    Each mother stands for one calf of either sex.
    """
    _require(
        lactating >= 0 and immature > 0,
        "Give the numbers of lactating and of immature females in the sample.",
    )
    grid = np.linspace(0, 1, 200_001)[1:-1]
    log_density = lactating * np.log(2 * grid) - (lactating + immature) * np.log1p(2 * grid)
    mass = np.exp(log_density - log_density.max()).cumsum()
    return np.interp(rng.random(draws), mass / mass[-1], grid)
