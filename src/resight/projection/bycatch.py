"""A population projected through coming years, with some further deaths in each, to its chance of a
decline.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from resight.errors import InputError
from resight.formula.priors.prior import NumericTheta
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.schedule import Schedule
from resight.projection.grounds import Fails, refuse_unfounded_pup_survival, refuse_unmodelled_years
from resight.projection.growth import attributes, batches, starting_structure, yearly_schedule
from resight.projection.of_maxima import refuse_boundaries

_MOST_YEARS = 500


@dataclass(frozen=True)
class Outlook:
    """`females` aged 1 and over are followed for some `years`, once for each number of `deaths` a
    year.

    Those fall on females aged `from_age` and over. `decline` is the fall that counts as one, as a
    share.
    """

    years: int
    females: float
    deaths: np.ndarray
    from_age: int
    decline: float

    def check(self, oldest: int) -> None:
        """Refuse what cannot be projected."""
        counts = 1 <= self.years <= _MOST_YEARS and self.females > 0 and (self.deaths >= 0).all()
        if not (counts and 0 <= self.decline < 1 and 0 <= self.from_age <= oldest):
            raise InputError(
                f"Give years from 1 to {_MOST_YEARS}, females above 0, bycatch from 0, decline "
                f"from 0 to under 1, and from_age up to {oldest}."
            )


def project(
    life: LifeCycle,
    result: Result,
    outlook: Outlook,
    draws: int,
    rng: np.random.Generator,
    fails: Fails,
) -> xr.Dataset:
    """One future for each of `draws`, with the result's uncertainty and with year-to-year
    variation.
    """
    outlook.check(oldest=life.ages[-1])
    schedule = yearly_schedule(life.cohort_by_cohort(), result)
    refuse_unfounded_pup_survival(schedule, fails)
    refuse_unmodelled_years(schedule, fails)
    if isinstance(result, Optimum):
        refuse_boundaries(schedule, result, rng)
        parameters = result.normal_draws(draws, rng)
    else:
        parameters = result.repeated(draws)
    groups = batches(schedule, result.likelihood.layout, parameters)
    totals = np.concatenate([_follow(schedule, theta, outlook, rng) for theta in groups], 1)
    chance = (totals[..., -1] < outlook.females * (1 - outlook.decline)).mean(1)

    besides = (
        "the deaths that are left" if life.vital_rates.causes_removed else "any during the study"
    )
    cautions = [f"Bycatch is in addition to {besides}. There is no density dependence."]
    if not schedule.varies:
        cautions.append("The model has no year effects, so every coming year has the same rates.")
    arrays = {
        "females": (("bycatch", "draw", "year"), totals),
        "chance_of_decline": ("bycatch", chance),
        "chance_of_decline_mcse": ("bycatch", np.sqrt(chance * (1 - chance) / draws)),
    }
    coords = {"bycatch": outlook.deaths, "year": np.arange(outlook.years + 1)}
    return xr.Dataset(arrays, coords, attributes(schedule, *cautions))


def _follow(
    schedule: Schedule, theta: NumericTheta, outlook: Outlook, rng: np.random.Generator
) -> np.ndarray:
    """Females aged 1 and over, as (bycatch, draw, year)."""

    def count(numbers: np.ndarray) -> np.ndarray:
        return numbers[..., 1:, :].sum((-2, -1))

    life, shares = schedule.life, starting_structure(schedule, theta)
    rates, exposed = (
        schedule.future(theta, outlook.years, rng),
        (life.ages >= outlook.from_age)[:, None],
    )
    numbers = np.tile(
        shares * outlook.females / count(shares)[:, None, None], (len(outlook.deaths), 1, 1, 1)
    )
    totals = [count(numbers)]
    for year in range(outlook.years):
        at_risk = (numbers * exposed).sum((-2, -1))
        taken = np.minimum(outlook.deaths[:, None] / np.maximum(at_risk, 1e-12), 1)
        numbers = np.asarray(
            life.advance(numbers * (1 - taken[..., None, None] * exposed), rates(year))
        )
        totals.append(count(numbers))
    return np.stack(totals, -1)
