"""Polacheck's method: juvenile survival from the share of immatures that are still nursing."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from resight.errors import unknown, warn
from resight.formula.priors.prior import parse_prior
from resight.projection import nursing
from resight.projection.nursing import JuvenileSurvival


def juvenile_survival(
    proportion_nursing: ArrayLike,
    weaning_age: ArrayLike,
    maturity_age: ArrayLike,
    nursing_survival: ArrayLike,
    growth_rate: ArrayLike = 1.0,
    *,
    method: str = "II",
    steps: str = "continuous",
) -> JuvenileSurvival:
    """Find the survival of weaned immatures. Arrays broadcast.

    Parameters
    ----------
    proportion_nursing : float or array
        The share of the immature animals that are still nursing.
    weaning_age, maturity_age : float or array
        In years.
    nursing_survival : float or array
        The yearly survival of nursing calves.
    growth_rate : float or array
        The population's yearly multiple.
    method : "II" or "I"
        Under "I", `weaning_age` is the mean length of lactation, which calves' deaths cut short.
    steps : "continuous" or "monthly"
        "monthly" is the paper's discrete model.

    Returns
    -------
    JuvenileSurvival
        `weaned`, `overall` and `flagged`. A survival above 1 means that the inputs contradict each
        other: it is returned as it is, flagged, and with a warning.

    Examples
    --------
    If nobody dies, those nursing for 2 years of 8 are a quarter. A larger share means deaths after
    weaning.

    >>> survival = rs.juvenile_survival(0.3, weaning_age=2, maturity_age=8, nursing_survival=1)
    >>> round(float(survival.weaned), 2)
    0.92
    """
    if method not in ("I", "II"):
        raise unknown("method", method, ["I", "II"])
    if steps not in ("continuous", "monthly"):
        raise unknown("steps", steps, ["continuous", "monthly"])
    survival = nursing.solve(
        proportion_nursing,
        weaning_age,
        maturity_age,
        nursing_survival,
        growth_rate,
        mean_lactation=method == "I",
        monthly=steps == "monthly",
    )
    if np.any(survival.flagged):
        cases = f"{np.sum(survival.flagged)} of {np.size(survival.flagged)} cases"
        warn(
            f"Survival of weaned young is above 1 in {cases}, so their inputs contradict each "
            "other."
        )
    return survival


def calf_survival(mean_lactation: ArrayLike, weaning_age: ArrayLike) -> np.ndarray:
    """Find the yearly survival of nursing calves, from two lengths of lactation.

    The method is DeMaster's suggestion.

    Parameters
    ----------
    mean_lactation, weaning_age : float or array
        The lengths of Methods I and II, in years.

    Returns
    -------
    float or array
    """
    survival = nursing.survival_of_calves(mean_lactation, weaning_age)
    if np.any(np.asarray(mean_lactation, float) > np.asarray(weaning_age, float)):
        warn(
            "The mean lactation is longer than the age at weaning, so calf survival is above 1: "
            "the two contradict each other."
        )
    return survival


def juvenile_survival_posterior(
    lactating: int,
    immature: int,
    weaning_age: float | str,
    maturity_age: float | str,
    nursing_survival: float | str,
    growth_rate: float | str = 1.0,
    *,
    method: str = "II",
    steps: str = "continuous",
    draws: int = 10_000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Draw juvenile survival from its posterior, given a sample of females.

    Parameters
    ----------
    lactating, immature : int
        The sample's counts of each kind of female. The share nursing has a uniform prior.
    weaning_age, maturity_age, nursing_survival, growth_rate : float or str
        As for `juvenile_survival`; or a prior, such as "Uniform(0.7, 0.98)".
    method, steps
        As for `juvenile_survival`.
    draws : int
    seed : int, optional

    Returns
    -------
    Dataset
        Draws of the inputs, and of `weaned`, `overall` and `flagged`. Flagged draws are kept: leave
        them out to condition on a survival of at most 1.
    """
    rng = np.random.default_rng(seed)

    def draw(value: float | str) -> np.ndarray:
        if isinstance(value, str):
            return parse_prior(value).draw(rng, (draws,), {})
        return np.full(draws, value)

    inputs = {
        "proportion_nursing": nursing.shares_nursing(lactating, immature, draws, rng),
        "weaning_age": draw(weaning_age),
        "maturity_age": draw(maturity_age),
        "nursing_survival": draw(nursing_survival),
        "growth_rate": draw(growth_rate),
    }
    survival = juvenile_survival(**inputs, method=method, steps=steps)
    outputs = {"weaned": survival.weaned, "overall": survival.overall, "flagged": survival.flagged}
    columns = inputs | outputs
    return xr.Dataset({name: ("draw", values) for name, values in columns.items()})
