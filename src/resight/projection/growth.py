"""From survival and breeding to a population of females, by age and state, counted in the breeding
season.
"""

import numpy as np
import xarray as xr
from scipy import stats

from resight.errors import InputError, listing, warn
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.priors.prior import NumericTheta
from resight.inference.mcmc.posterior import DRAWS
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.io.columns.surveys import spell
from resight.model.demography.life_cycle import LifeCycle, SeasonRates
from resight.model.demography.schedule import Schedule
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.descriptions.description import APPARENT
from resight.model.layout import Layout, counting_coords
from resight.projection.grounds import Fails, refuse_unfounded_pup_survival
from resight.projection.of_maxima import without_confounded_seasons
from resight.projection.renewal import Cohort, equilibrium
from resight.projection.stochastic import long_run_growth

_AT_ONCE = 2_000_000  # numbers held for one batch of draws
_LEAST_RUNS = 200  # of the simulation behind a long-run growth rate, over all draws
_EXCEPTIONAL = 3.0  # standard deviations of an animal's own effect on survival
_RULING = 0.25  # a share of the stable population
_SHARES = "stable_shares_of_"  # before the name of a factor
_HARDIEST = (
    "With (1 | animal) in survival, a declining population ends as its few hardiest females, so "
    "its long-run growth rate is theirs and too high. Use project(), which follows the decline "
    "itself."
)


def yearly_schedule(life: LifeCycle, result: Result) -> Schedule:
    """The rates of a study whose seasons are about a year apart, in the seasons that the result can
    estimate.
    """
    years = life.vital_rates.occasions.intervals[:-1].mean()
    if abs(years - 1) > 0.1:
        raise InputError(
            "Growth takes one breeding season a year, but by midpoint these seasons are "
            f"{years:.2g} years apart."
        )
    schedule = Schedule.for_life(life)
    return without_confounded_seasons(schedule, result) if isinstance(result, Optimum) else schedule


def batches(schedule: Schedule, layout: Layout, draws: np.ndarray) -> list[NumericTheta]:
    """The draws, in groups that fit in memory."""
    kinds = schedule.life.shape
    each = (
        sum(len(table.cells) for table in schedule.tables.every)
        * kinds.levels
        * kinds.previous_states
        * kinds.states
    )
    return [
        layout.split(some)
        for some in np.array_split(draws, min(1 + len(draws) * each // _AT_ONCE, len(draws)))
    ]


def _typical(schedule: Schedule, theta: NumericTheta) -> SeasonRates:
    """A kind that no pup grows into must not outlast the real ones."""
    rates, draws = schedule.typical(theta), len(next(iter(theta.values())))
    return rates._replace(survival=rates.survival * np.tile(schedule.possible, (draws, 1, 1)))


def _ruled_by_the_hardiest(life: LifeCycle, stable: np.ndarray) -> np.ndarray:
    """In a decline, the few whose own survival is higher than the growth rate outlast all others in
    the end.
    """
    own = life.kinds().get(deviate_column(life.vital_rates.survival.rate.name))
    return (
        np.zeros(len(stable), bool)
        if own is None
        else stable[..., own > _EXCEPTIONAL].sum((1, 2)) > _RULING
    )


def starting_structure(schedule: Schedule, theta: NumericTheta) -> np.ndarray:
    """The stable structure; or where the hardiest would rule that, the structure under a steady
    number of births.
    """
    life, rates = schedule.life, _typical(schedule, theta)
    stable = equilibrium(life, rates).stable
    if (ruled := _ruled_by_the_hardiest(life, stable)).any():
        steady = Cohort(life, rates).structure(
            np.full(ruled.sum(), 1 + 1e-9), np.flatnonzero(ruled)
        )
        stable[ruled] = steady.reshape(stable[ruled].shape)
    return stable


def _stable_population(schedule: Schedule, theta: NumericTheta) -> dict[str, np.ndarray]:
    life, rates = schedule.life, _typical(schedule, theta)
    rate, stable, value, gain = equilibrium(life, rates)

    def by_state(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:2], -1, len(BREEDING_STATES)).sum(2)

    breeders = by_state(stable)[..., BREEDING_STATES.index("breeder")].sum(1)
    will_breed = stable * np.asarray(rates.survival * rates.breeding)
    found = {
        "growth_rate": rate,
        "typical_growth_rate": rate,
        "females_per_pup": stable[:, 1:].sum((1, 2)) / breeders,
        "stable_structure": by_state(stable),
        "survival_elasticity": by_state(value * stable),
        "breeding_elasticity": by_state(will_breed * gain / rate[:, None, None]),
        "ruled": _ruled_by_the_hardiest(life, stable),
    }
    kinds = life.kinds()
    for name, factor in life.levels.factors.items():
        found[_SHARES + name] = stable.sum(1) @ np.eye(len(factor.levels))[kinds[name].array.codes]
    return found


def _long_run_rates(schedule: Schedule, layout: Layout, draws: np.ndarray) -> np.ndarray:
    """Return each draw's stochastic growth rate.

    Where the draws are few, each is the mean of several runs.
    """
    runs = -(-_LEAST_RUNS // len(draws))
    rng = np.random.default_rng(0)
    rates = [
        long_run_growth(schedule, theta, equilibrium(schedule.life, _typical(schedule, theta)), rng)
        for theta in batches(schedule, layout, draws.repeat(runs, axis=0))
    ]
    return stats.gmean(np.concatenate(rates).reshape(len(draws), runs), axis=1)


def growth(life: LifeCycle, result: Result, fails: Fails) -> xr.Dataset:
    """Return the growth rate and the stable population: for a maximum's estimates, or for each draw
    of a posterior.
    """
    schedule = yearly_schedule(life, result)
    refuse_unfounded_pup_survival(schedule, fails)
    layout = result.likelihood.layout
    lead = result.x.shape[:-1]
    draws = result.x.reshape(-1, layout.size)
    parts = [_stable_population(schedule, theta) for theta in batches(schedule, layout, draws)]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    ruled = found.pop("ruled").mean()
    if ruled > 0.5:
        raise InputError(_HARDIEST)
    if ruled > 0.01:
        warn(f"{_HARDIEST} This holds for {ruled:.0%} of draws.")
    if schedule.varies:
        found["growth_rate"] = _long_run_rates(
            yearly_schedule(life.cohort_by_cohort(), result), layout, draws
        )

    dims, arrays = DRAWS[: len(lead)], {}
    for name, values in found.items():
        own_dims = [(), (name.removeprefix(_SHARES),), ("age", "state")][values.ndim - 1]
        arrays[name] = ((*dims, *own_dims), values.reshape(lead + values.shape[1:]))
    coords = {**counting_coords(dims, lead), "age": life.ages, "state": BREEDING_STATES}
    coords |= {name: list(factor.levels) for name, factor in life.levels.factors.items()}
    return xr.Dataset(arrays, coords, attributes(schedule))


def attributes(schedule: Schedule, *more: str) -> dict[str, str]:
    """What a reader of a growth rate or a projection should know, with `more` cautions at the end."""
    life, vitals = schedule.life, schedule.life.vital_rates
    cautions = [
        "Survival is apparent: leaving for good looks like death, so growth may be too low."
    ]
    if vitals.survival_is != APPARENT:
        cautions = [vitals.survival_is.sentence]
    if vitals.some_leave:
        cautions.append(
            "Females that leave stay in this population, and are taken to breed like the others."
        )
    cautions += vitals.cautions
    if vitals.survival.includes_tag_loss:
        cautions.append(
            f"Survival was raised for a yearly tag loss of {life.tag_loss}, which was given and "
            "not estimated."
        )
    elif not vitals.follows_marks:
        cautions.append(
            "The study counts no tags, so any tag loss passes for death and for decline."
        )
    if life.pup_survival is not None:
        cautions.append(
            f"The pups' first-year survival of {life.pup_survival} was given, and is taken as "
            "exact."
        )
    elif not life.survival_goes_by_age:
        cautions.append(
            "Survival does not vary with age here, so tagged pups survive like non-breeders."
        )
    cautions.append(f"Animals older than {life.oldest_age} keep the rates of that age.")
    if any(table.by_season for table in schedule.tables.every):
        cautions.append(
            f"Every rate is from the intervals that start in {spell(schedule.seasons)}."
        )
    if any(table.by_cohort for table in schedule.tables.every):
        cautions.append("Cohorts are averaged, so what differs between them adds no variation.")
    if life.shape.animal_effects > 1:
        cautions.append("Each pup draws its own (1 | animal) effects, whatever its mother's.")
    if life.factors:
        like = (
            "were marked as pups"
            if vitals.occasions.marked_at_birth.all()
            else "entered the study, though many were older"
        )
        factors = listing(life.levels.factors)
        cautions.append(
            f"Pups start at the levels of {factors} of the animals that {like}, whatever their "
            "mothers'."
        )
    data = "simulated" if vitals.occasions.study.simulated else "as given"
    found = {
        "cautions": " ".join([*cautions, *more]),
        "data": data,
        "survival": vitals.survival_is.kind,
    }
    return found | {"without": listing(vitals.causes_removed)} if vitals.causes_removed else found
