"""Polacheck's method: juvenile survival from the share of immature animals that are still nursing."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root
from scipy.special import exprel

from resight.errors import InputError, ResightWarning, unknown
from resight.formula.priors import parse_prior


class JuvenileSurvival(NamedTuple):
    """Yearly survival from weaning to maturity, and from birth to maturity. `flagged` marks a value above 1."""

    weaned: Any
    overall: Any
    flagged: Any


def _require(condition: Any, message: str) -> None:
    if not np.all(condition):
        raise InputError(message)


def _stock(rate: np.ndarray, years: np.ndarray, monthly: Any) -> np.ndarray:
    """The number in a stage, for each that enters it in a year, where numbers fall with age at `rate`."""
    whole, part = np.divmod(12 * years, 1)
    by_month = (whole * exprel(-rate * whole / 12) / exprel(-rate / 12) + part * np.exp(-rate * whole / 12)) / 12
    return np.where(monthly, by_month, years * exprel(-rate * years))


def _solve(
    share: Any, weaning: Any, maturity: Any, survival: Any, growth: Any, method: str, steps: str
) -> JuvenileSurvival:
    for name, given, options in (("method", method, ("I", "II")), ("steps", steps, ("continuous", "monthly"))):
        if given not in options:
            raise unknown(name, given, options)
    share, weaning, maturity, survival, growth = np.broadcast_arrays(
        *(np.asarray(v, float) for v in (share, weaning, maturity, survival, growth))
    )
    _require((share > 0) & (share < 1), "proportion_nursing must lie between 0 and 1.")
    _require(
        (survival > 0) & (survival <= 1) & (growth > 0) & (weaning > 0),
        "nursing_survival must be in (0, 1], and growth_rate and weaning_age above 0.",
    )
    r, q, monthly = np.log(growth), -np.log(survival), steps == "monthly"
    if method == "I":
        _require(weaning * q < 1, "With nursing_survival so low, the mean lactation of Method I cannot be so long.")
        weaning = np.where(q > 0, -np.log1p(-weaning * q) / np.where(q > 0, q, 1), weaning)
    _require(weaning < maturity, "Weaning must come before maturity. Give both ages in years.")
    wanted = _stock(r + q, weaning, monthly) * np.exp((r + q) * weaning) * (1 - share) / share
    span = maturity - weaning
    found = find_root(
        lambda rate, m, goal: np.log(_stock(rate, m, monthly) / goal), (-600 / (span + 1), 1e7), args=(span, wanted)
    )
    _require(found.success, "No survival gives that share nursing. Check proportion_nursing and the two ages.")
    weaned = np.exp(r - found.x)
    return JuvenileSurvival(weaned[()], ((survival**weaning * weaned**span) ** (1 / maturity))[()], (weaned > 1)[()])


def juvenile_survival(
    proportion_nursing: Any,
    weaning_age: Any,
    maturity_age: Any,
    nursing_survival: Any,
    growth_rate: Any = 1.0,
    *,
    method: str = "II",
    steps: str = "continuous",
) -> JuvenileSurvival:
    """Survival of weaned immatures. Ages are in years, and arrays broadcast.

    With `method="I"`, `weaning_age` is the mean length of lactation, cut short by calves' deaths. `steps="monthly"`
    uses the discrete model. A survival above 1 means that the inputs contradict each other: it is returned
    as it is, flagged, and with a warning.
    """
    result = _solve(proportion_nursing, weaning_age, maturity_age, nursing_survival, growth_rate, method, steps)
    if np.any(result.flagged):
        message = f"Survival of weaned young is above 1 in {np.sum(result.flagged)} of {np.size(result.flagged)} cases, so their inputs contradict each other."
        warnings.warn(message, ResightWarning, stacklevel=2)
    return result


def calf_survival(mean_lactation: Any, weaning_age: Any) -> Any:
    """Yearly survival of nursing calves, from the lactation lengths of Methods I and II (DeMaster's suggestion)."""
    mean, age = np.broadcast_arrays(np.asarray(mean_lactation, float), np.asarray(weaning_age, float))
    _require((mean > 0) & (age > 0), "Both lengths must be above 0, in years.")
    survival = np.exp(
        -find_root(lambda q, w, goal: np.log(w * exprel(-q * w) / goal), (-600 / age, 2 / mean), args=(age, mean)).x
    )
    if (mean > age).any():
        warnings.warn(
            "The mean lactation is longer than the age at weaning, so calf survival is above 1: the two contradict each other.",
            ResightWarning,
            stacklevel=2,
        )
    return survival[()]


def juvenile_survival_posterior(
    lactating: int,
    immature: int,
    weaning_age: Any,
    maturity_age: Any,
    nursing_survival: Any,
    growth_rate: Any = 1.0,
    *,
    method: str = "II",
    steps: str = "continuous",
    draws: int = 10_000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Draws of `weaned`, `overall` and `flagged`, from a sample's counts of lactating and of immature females.

    Each other input is a number, or a prior such as "Uniform(0.7, 0.98)". The share nursing has a uniform prior.
    Flagged draws are kept: leave them out to condition on a survival of at most 1.
    """
    _require(lactating >= 0 and immature > 0, "Give the numbers of lactating and of immature females in the sample.")
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 200_001)[1:-1]
    log_density = lactating * np.log(2 * grid) - (lactating + immature) * np.log1p(2 * grid)
    mass = np.exp(log_density - log_density.max()).cumsum()
    given = {
        "weaning_age": weaning_age,
        "maturity_age": maturity_age,
        "nursing_survival": nursing_survival,
        "growth_rate": growth_rate,
    }
    inputs = {"proportion_nursing": np.interp(rng.random(draws), mass / mass[-1], grid)}
    inputs |= {
        name: parse_prior(v).draw(rng, (draws,), {}) if isinstance(v, str) else np.full(draws, v)
        for name, v in given.items()
    }
    result = juvenile_survival(**inputs, method=method, steps=steps)
    return xr.Dataset({name: ("draw", values) for name, values in (inputs | result._asdict()).items()})
