"""Polacheck's method: juvenile survival from the share of immature animals that are still nursing.

In a stable population, numbers fall with age at the rate r + m, where r is the log of the growth
rate and m is the mortality. A stage that lasts T years therefore holds

    (1 − exp(−(r + m) T)) / (r + m)

animals for each that enters it in a year. The mortality of nursing calves is given. That of weaned
young is the one at which the two stages have the observed ratio.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root
from scipy.special import exprel

from resight.errors import InputError

_MAX_EXPONENT = 600  # at which exp is still finite, with room to spare
_MAX_DECAY = 1e7
_GRID_SIZE = 200_001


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


def solve(
    share: ArrayLike,
    weaning: ArrayLike,
    maturity: ArrayLike,
    survival: ArrayLike,
    growth: ArrayLike,
    mean_lactation: bool,
    monthly: bool,
) -> JuvenileSurvival:
    """Return the juvenile survival at which this `share` of the immature are still nursing.

    `survival` is that of nursing calves. `weaning` is an age; or with `mean_lactation` it is the
    mean length of lactation, which calves' deaths cut short.
    """
    share, weaning, maturity, survival, growth = _as_arrays(
        share, weaning, maturity, survival, growth
    )
    _require((share > 0) & (share < 1), "proportion_nursing must lie between 0 and 1.")
    _require(
        (survival > 0) & (survival <= 1) & (growth > 0) & (weaning > 0),
        "nursing_survival must be in (0, 1], and growth_rate and weaning_age above 0.",
    )
    increase = np.log(growth)
    mortality = -np.log(survival)
    if mean_lactation:
        weaning = _weaning_age(weaning, mortality)
    _require(weaning < maturity, "Weaning must come before maturity. Give both ages in years.")

    # Both stages are counted for each calf that is weaned in a year.
    nursing_decay = increase + mortality
    births = np.exp(nursing_decay * weaning)
    n_nursing = _stage_size(nursing_decay, weaning, monthly) * births
    n_weaned = n_nursing * (1 - share) / share

    def log_ratio(decay: np.ndarray, years: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.log(_stage_size(decay, years, monthly) / target)

    years_weaned = maturity - weaning
    bracket = (-_MAX_EXPONENT / (years_weaned + 1), _MAX_DECAY)
    weaned_decay = find_root(log_ratio, bracket, args=(years_weaned, n_weaned))
    _require(
        weaned_decay.success,
        "No survival gives that share nursing. Check proportion_nursing and the two ages.",
    )
    weaned = np.exp(increase - weaned_decay.x)
    overall = (survival**weaning * weaned**years_weaned) ** (1 / maturity)
    flagged = weaned > 1
    # An empty index turns an array with no dimensions into a scalar.
    return JuvenileSurvival(weaned[()], overall[()], flagged[()])


def survival_of_calves(mean_lactation: ArrayLike, weaning_age: ArrayLike) -> np.ndarray:
    """Return the yearly survival that cuts lactation from `weaning_age` down to this mean."""
    mean, age = _as_arrays(mean_lactation, weaning_age)
    _require((mean > 0) & (age > 0), "Both lengths must be above 0, in years.")

    def log_ratio(mortality: np.ndarray, years: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.log(_stage_size(mortality, years, monthly=False) / target)

    bracket = (-_MAX_EXPONENT / age, 2 / mean)
    mortality = find_root(log_ratio, bracket, args=(age, mean)).x
    return np.exp(-mortality)[()]


def shares_nursing(
    lactating: int, immature: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Return posterior draws of the share nursing, under a uniform prior.

    Each mother stands for one calf of either sex, so a share p gives odds of 2p that a female in
    the sample is lactating and not immature.
    """
    _require(
        lactating >= 0 and immature > 0,
        "Give the numbers of lactating and of immature females in the sample.",
    )
    grid = np.linspace(0, 1, _GRID_SIZE)[1:-1]
    odds = 2 * grid
    log_density = lactating * np.log(odds) - (lactating + immature) * np.log1p(odds)
    cumulative = np.exp(log_density - log_density.max()).cumsum()
    return np.interp(rng.random(draws), cumulative / cumulative[-1], grid)


def _weaning_age(mean_lactation: np.ndarray, mortality: np.ndarray) -> np.ndarray:
    """Return the age at weaning that gives this mean lactation, at this mortality of calves."""
    share_dying = mean_lactation * mortality
    _require(
        share_dying < 1,
        "With nursing_survival so low, the mean lactation of Method I cannot be so long.",
    )
    some_die = mortality > 0
    age = -np.log1p(-share_dying) / np.where(some_die, mortality, 1)
    return np.where(some_die, age, mean_lactation)


def _stage_size(decay: np.ndarray, years: np.ndarray, monthly: bool) -> np.ndarray:
    """Return the number in a stage for each that enters it in a year, at a `decay` of r + m.

    If `monthly`, numbers fall in steps of a month, and otherwise continuously.
    """
    if not monthly:
        return years * exprel(-decay * years)
    months, part_month = np.divmod(12 * years, 1)
    log_remaining = -decay * months / 12
    in_whole_months = months * exprel(log_remaining) / exprel(-decay / 12)
    in_part_month = part_month * np.exp(log_remaining)
    return (in_whole_months + in_part_month) / 12


def _require(condition: np.ndarray | bool, message: str) -> None:
    """Raise an `InputError` unless a condition holds everywhere."""
    if not np.all(condition):
        raise InputError(message)


def _as_arrays(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    """Return the values as arrays of floats with one shape."""
    arrays = [np.asarray(value, float) for value in values]
    return np.broadcast_arrays(*arrays)
