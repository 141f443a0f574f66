"""From survival and breeding to a population of females, by age and state, counted in the breeding season."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from resight.data.surveys import spell
from resight.errors import InputError, ResightWarning
from resight.population.life import Life, Schedule
from resight.population.renewal import Cohort, equilibrium
from resight.tower.breeding import STATES

_AT_ONCE = 2_000_000  # numbers held for one batch of draws
_EXCEPTIONAL = 3.0  # standard deviations of an animal's own effect on survival
_RULING = 0.25  # a share of the stable population


def _schedule(life: Life) -> Schedule:
    intervals = life.model._occasions.intervals[:-1]
    if abs(intervals.mean() - 1) > 0.1:
        raise InputError(
            f"Growth takes one breeding season a year, but by midpoint these seasons are {intervals.mean():.2g} years apart."
        )
    return life.schedule()


def _batches(schedule: Schedule, x: np.ndarray) -> list[dict[str, np.ndarray]]:
    size = sum(len(table.cells) for table in schedule.tables) * len(schedule.life.earlier) * len(STATES)
    return [schedule.life.model._split(some) for some in np.array_split(x, min(1 + len(x) * size // _AT_ONCE, len(x)))]


def _typical(schedule: Schedule, theta: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    survival, breeding = schedule.typical(theta)
    return survival * schedule.possible, breeding


def _ruled_by_the_hardiest(life: Life, stable: np.ndarray) -> np.ndarray:
    """In a decline, the few whose own survival is higher than the growth rate outlast all others in the end."""
    own = life.kinds().get("_z_survival")
    return np.zeros(len(stable), bool) if own is None else stable[..., own > _EXCEPTIONAL].sum((1, 2)) > _RULING


def _stable_population(schedule: Schedule, theta: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    life, (survival, breeding) = schedule.life, _typical(schedule, theta)
    rate, stable, value, gain = equilibrium(life, survival, breeding)

    def by_state(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:2], -1, len(STATES)).sum(2)

    return {
        "growth_rate": rate,
        "females_per_pup": stable[:, 1:].sum((1, 2)) / by_state(stable)[..., 1].sum(1),
        "stable_structure": by_state(stable),
        "survival_elasticity": by_state(value * stable),
        "breeding_elasticity": by_state(stable * survival * breeding * gain / rate[:, None, None]),
        "ruled": _ruled_by_the_hardiest(life, stable),
    }


def growth(life: Life, x: np.ndarray) -> xr.Dataset:
    """`x` is one vector of parameters, or draws as (chain, draw, element)."""
    schedule, lead = _schedule(life), x.shape[:-1]
    parts = [_stable_population(schedule, theta) for theta in _batches(schedule, x.reshape(-1, x.shape[-1]))]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    ruled = found.pop("ruled").mean()
    message = (
        "With (1 | animal) in survival, a declining population ends as its few hardiest females, so its long-run "
        "growth rate is theirs and too high. Use project(), which follows the decline itself."
    )
    if ruled > 0.5:
        raise InputError(message)
    if ruled > 0.01:
        warnings.warn(f"{message} This holds for {ruled:.0%} of draws.", ResightWarning, stacklevel=3)
    dims = ("chain", "draw")[: len(lead)]
    coords = {dim: np.arange(size) for dim, size in zip(dims, lead, strict=True)} | {"age": life.ages, "state": STATES}
    arrays = {
        name: ((*dims, *("age", "state")[: v.ndim - 1]), v.reshape(lead + v.shape[1:])) for name, v in found.items()
    }
    return xr.Dataset(arrays, coords, _attributes(schedule))


def _attributes(schedule: Schedule, *more: str) -> dict[str, str]:
    life = schedule.life
    cautions = ["Survival is apparent: leaving for good looks like death, so growth may be too low."]
    if life.breeding == "pupping":
        cautions.append(
            f"Survival was raised for a yearly tag loss of {life.tag_loss}, which was given and not estimated."
        )
    elif "tag_loss" not in life.model._rates:
        cautions.append("The study counts no tags, so any tag loss passes for death and for decline.")
    if not life.model._rates["survival"].roots & (life.carried - {"state"}):
        cautions.append(
            "Survival does not vary with age here, so pups survive like non-breeders. That is usually far too high."
        )
    cautions.append(f"Animals older than {life.oldest} keep the rates of that age.")
    if any(table.shape[2] > 1 for table in schedule.tables):
        cautions.append(f"Every rate is from the intervals that start in {spell(schedule.seasons)}.")
    if any(table.shape[3] > 1 for table in schedule.tables):
        cautions.append("Cohorts are averaged, so what differs between them adds no variation.")
    if life.shape[0] > 1:
        cautions.append("Each pup draws its own (1 | animal) effects, whatever its mother's.")
    return {"cautions": " ".join([*cautions, *more]), "data": "simulated" if life.model.study.simulated else "as given"}


def _start(schedule: Schedule, theta: Mapping[str, np.ndarray]) -> np.ndarray:
    """The stable structure; or where the hardiest would rule that, the structure under a steady number of births."""
    life, rates = schedule.life, _typical(schedule, theta)
    stable = equilibrium(life, *rates).stable
    if (ruled := _ruled_by_the_hardiest(life, stable)).any():
        steady = Cohort(life, *(rate[ruled] for rate in rates)).structure(np.full(ruled.sum(), 1 + 1e-9))
        stable[ruled] = steady.reshape(stable[ruled].shape)
    return stable


def project(
    life: Life,
    x: np.ndarray,
    draws: int,
    years: int,
    females: float,
    bycatch: Any,
    from_age: int,
    decline: float,
    rng: np.random.Generator,
) -> xr.Dataset:
    deaths = np.atleast_1d(np.array(bycatch, float))
    if not (
        1 <= years <= 500
        and females > 0
        and (deaths >= 0).all()
        and 0 <= decline < 1
        and 0 <= from_age <= life.ages[-1]
    ):
        raise InputError(
            f"Give years from 1 to 500, females above 0, bycatch from 0, decline from 0 to under 1, and from_age up to {life.ages[-1]}."
        )
    life = life.cohort_by_cohort()
    schedule, exposed = _schedule(life), (life.ages >= from_age)[:, None]

    def follow(theta: Mapping[str, np.ndarray]) -> np.ndarray:
        """Females aged 1 and over, as (bycatch, draw, year)."""
        stable, rates = _start(schedule, theta), schedule.future(theta, years, rng)
        numbers = np.tile(stable * females / stable[:, 1:].sum((1, 2), keepdims=True), (len(deaths), 1, 1, 1))
        totals = [numbers[..., 1:, :].sum((-2, -1))]
        for year in range(years):
            at_risk = (numbers * exposed).sum((-2, -1))
            taken = np.minimum(deaths[:, None] / np.maximum(at_risk, 1e-12), 1)
            numbers = life.advance(numbers * (1 - taken[..., None, None] * exposed), *rates(year))
            totals.append(numbers[..., 1:, :].sum((-2, -1)))
        return np.stack(totals, -1)

    totals = np.concatenate([follow(theta) for theta in _batches(schedule, x[np.arange(draws) % len(x)])], 1)
    chance = (totals[..., -1] < females * (1 - decline)).mean(1)
    cautions = ["Bycatch is in addition to any during the study. There is no density dependence."]
    if "season" not in life.roots and not any(table.effects for table in schedule.tables):
        cautions.append(
            "The model has no year effects, so the projection has no year-to-year variation, and is too certain."
        )
    if len(x) == 1:
        cautions.append("It uses the estimates alone, without their uncertainty.")
    arrays = {
        "females": (("bycatch", "draw", "year"), totals),
        "chance_of_decline": ("bycatch", chance),
        "chance_of_decline_mcse": ("bycatch", np.sqrt(chance * (1 - chance) / draws)),
    }
    return xr.Dataset(arrays, {"bycatch": deaths, "year": np.arange(years + 1)}, _attributes(schedule, *cautions))
