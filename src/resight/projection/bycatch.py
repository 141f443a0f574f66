"""A population projected through coming years with extra deaths, and its chance of a decline."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from resight.errors import InputError
from resight.formula.priors.prior import NumericTheta
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.schedule import Schedule
from resight.projection.cautions import attributes
from resight.projection.grounds import Fails, refuse_unfounded_pup_survival, refuse_unmodelled_years
from resight.projection.growth import batches, starting_structure, yearly_schedule
from resight.projection.mle_checks import refuse_boundaries

_MAX_YEARS = 500


@dataclass(frozen=True)
class Outlook:
    """The user's choices for a projection.

    Attributes
    ----------
    females
        The number of females aged 1 and over at the start.
    deaths
        The extra deaths a year. The population is projected once for each number.
    from_age
        The youngest age on which those deaths fall.
    decline
        The share by which the population must fall for that to count as a decline.
    """

    years: int
    females: float
    deaths: np.ndarray
    from_age: int
    decline: float

    def check(self, oldest: int) -> None:
        """Refuse what cannot be projected."""
        is_valid = (
            1 <= self.years <= _MAX_YEARS
            and self.females > 0
            and (self.deaths >= 0).all()
            and 0 <= self.decline < 1
            and 0 <= self.from_age <= oldest
        )
        if not is_valid:
            raise InputError(
                f"Give years from 1 to {_MAX_YEARS}, females above 0, bycatch from 0, decline "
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
    """Simulate `draws` futures, with the result's uncertainty and with year-to-year variation."""
    outlook.check(oldest=life.ages[-1])
    schedule = yearly_schedule(life.cohort_by_cohort(), result)
    refuse_unfounded_pup_survival(schedule, fails)
    refuse_unmodelled_years(schedule, fails)
    if isinstance(result, Optimum):
        refuse_boundaries(schedule, result, rng)
        parameters = result.normal_draws(draws, rng)
    else:
        parameters = result.repeated(draws)

    by_batch = []
    for theta in batches(schedule, result.likelihood.layout, parameters):
        by_batch.append(_simulate_futures(schedule, theta, outlook, rng))
    females = np.concatenate(by_batch, axis=1)
    has_declined = females[..., -1] < outlook.females * (1 - outlook.decline)
    chance = has_declined.mean(axis=1)

    other_deaths = (
        "the deaths that are left" if life.vital_rates.causes_removed else "any during the study"
    )
    cautions = [f"Bycatch is in addition to {other_deaths}. There is no density dependence."]
    if not schedule.varies:
        cautions.append("The model has no year effects, so every coming year has the same rates.")
    arrays = {
        "females": (("bycatch", "draw", "year"), females),
        "chance_of_decline": ("bycatch", chance),
        "chance_of_decline_mcse": ("bycatch", np.sqrt(chance * (1 - chance) / draws)),
    }
    coords = {"bycatch": outlook.deaths, "year": np.arange(outlook.years + 1)}
    return xr.Dataset(arrays, coords, attributes(schedule, *cautions))


def _simulate_futures(
    schedule: Schedule, theta: NumericTheta, outlook: Outlook, rng: np.random.Generator
) -> np.ndarray:
    """Return the number of females aged 1 and over, as (bycatch, draw, year)."""
    life = schedule.life
    structure = starting_structure(schedule, theta)
    rates_in = schedule.future(theta, outlook.years, rng)
    is_exposed = (life.ages >= outlook.from_age)[:, None]

    at_start = structure * outlook.females / _count_without_pups(structure)[:, None, None]
    females = np.tile(at_start, (len(outlook.deaths), 1, 1, 1))  # (bycatch, draw, age, kind)
    totals = [_count_without_pups(females)]
    for year in range(outlook.years):
        at_risk = np.where(is_exposed, females, 0).sum(axis=(-2, -1))
        share_killed = np.minimum(outlook.deaths[:, None] / np.maximum(at_risk, 1e-12), 1)
        share_spared = np.where(is_exposed, 1 - share_killed[..., None, None], 1)
        females = np.asarray(life.advance(females * share_spared, rates_in(year)))
        totals.append(_count_without_pups(females))
    return np.stack(totals, axis=-1)


def _count_without_pups(females: np.ndarray) -> np.ndarray:
    """Return the total aged 1 and over, from numbers (..., age, kind)."""
    return females[..., 1:, :].sum(axis=(-2, -1))
