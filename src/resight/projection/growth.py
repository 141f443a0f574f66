"""The growth rate and the stable structure of a population, from its survival and breeding.

The population is of females, by age and state, counted in the breeding season. A `Schedule` holds
its rates in each of the study's seasons, and *typical* rates are those without year-to-year
variation.

With `(1 | animal)` in survival, a declining population is in the end *ruled by the hardiest*: the
few females whose own survival is higher than the growth rate outlast all the others.
"""

import math

import numpy as np
import xarray as xr
from scipy import stats

from resight.errors import InputError, warn
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.priors.prior import NumericTheta
from resight.inference.mcmc.posterior import DRAWS
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.demography.life_cycle import LifeCycle, SeasonRates
from resight.model.demography.schedule import Schedule
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.layout import Layout, counting_coords
from resight.projection.cautions import attributes
from resight.projection.grounds import Fails, refuse_unfounded_pup_survival
from resight.projection.mle_checks import without_confounded_seasons
from resight.projection.renewal import Cohort, equilibrium
from resight.projection.stochastic import long_run_growth

_MAX_BATCH_SIZE = 2_000_000  # numbers held for one batch of draws
_MIN_RUNS = 200  # of the simulation behind a long-run growth rate, over all draws
_MAX_INTERVAL_ERROR = 0.1  # years by which the mean interval between seasons may differ from one
_MIN_HARDY_EFFECT = 3.0  # standard deviations of an animal's own effect on survival
_MIN_RULING_SHARE = 0.25  # of the stable population
_STEADY_RATE = 1 + 1e-9  # just above 1, so that the sum over the oldest ages always converges

_SAMPLE = "_sample"  # the dimension of all draws together, under a name that no factor has

_RULED_BY_THE_HARDIEST = (
    "With (1 | animal) in survival, a declining population ends as its few hardiest females, so "
    "its long-run growth rate is theirs and too high. Use project(), which follows the decline "
    "itself."
)


def growth(life: LifeCycle, result: Result, fails: Fails) -> xr.Dataset:
    """Return the growth rate and the stable population, for a maximum or each posterior draw."""
    schedule = yearly_schedule(life, result)
    refuse_unfounded_pup_survival(schedule, fails)
    layout = result.likelihood.layout
    draws = result.x.reshape(-1, layout.size)

    by_batch = [_stable_population(schedule, theta) for theta in batches(schedule, layout, draws)]
    population = xr.concat(by_batch, _SAMPLE)
    _check_share_ruled(float(population["is_ruled"].mean()))
    population = population.drop_vars("is_ruled")
    if schedule.varies:
        by_cohort = yearly_schedule(life.cohort_by_cohort(), result)
        population["growth_rate"] = (_SAMPLE, _long_run_rates(by_cohort, layout, draws))

    # A posterior's samples are (chain, draw). A maximum has one sample, and no dimension for it.
    draw_shape = result.x.shape[:-1]
    draw_dims = DRAWS[: len(draw_shape)]
    arrays = {}
    for name, array in population.items():
        dims = draw_dims + array.dims[1:]
        arrays[name] = (dims, array.to_numpy().reshape(draw_shape + array.shape[1:]))
    coords = {**counting_coords(draw_dims, draw_shape), "age": life.ages, "state": BREEDING_STATES}
    for name, factor in life.levels.factors.items():
        coords[name] = list(factor.levels)
    return xr.Dataset(arrays, coords, attributes(schedule))


def yearly_schedule(life: LifeCycle, result: Result) -> Schedule:
    """Return the rates in the seasons that a result can estimate, which must be a year apart."""
    years = life.vital_rates.occasions.intervals[:-1].mean()
    if abs(years - 1) > _MAX_INTERVAL_ERROR:
        raise InputError(
            "Growth takes one breeding season a year, but by midpoint these seasons are "
            f"{years:.2g} years apart."
        )
    schedule = Schedule.for_life(life)
    if isinstance(result, Optimum):
        return without_confounded_seasons(schedule, result)
    return schedule


def batches(schedule: Schedule, layout: Layout, draws: np.ndarray) -> list[NumericTheta]:
    """Return the parameters for some draws (draw, element), in batches that fit in memory."""
    kinds = schedule.life.shape
    n_cells = sum(len(table.cells) for table in schedule.tables.every)
    size_per_draw = n_cells * kinds.levels * kinds.previous_states * kinds.states
    n_batches = 1 + len(draws) * size_per_draw // _MAX_BATCH_SIZE
    return [layout.split(batch) for batch in np.array_split(draws, min(n_batches, len(draws)))]


def starting_structure(schedule: Schedule, theta: NumericTheta) -> np.ndarray:
    """Return the females (draw, age, kind), up to a factor, with which a projection starts.

    That is the stable structure; or where the hardiest would rule that, the structure under a
    steady number of births.
    """
    life = schedule.life
    rates = _typical_rates(schedule, theta)
    stable = equilibrium(life, rates).stable
    ruled_draws = np.flatnonzero(_is_ruled_by_the_hardiest(life, stable))
    if len(ruled_draws):
        steady_rate = np.full(len(ruled_draws), _STEADY_RATE)
        steady = Cohort.from_rates(life, rates).structure(steady_rate, ruled_draws)
        stable[ruled_draws] = steady.reshape(stable[ruled_draws].shape)
    return stable


def _typical_rates(schedule: Schedule, theta: NumericTheta) -> SeasonRates:
    """Return the rates in a typical year.

    A kind that no pup grows into gets no survival, since it must not outlast the real ones.
    """
    rates = schedule.typical(theta)
    n_draws = len(next(iter(theta.values())))
    can_occur = np.tile(schedule.possible, (n_draws, 1, 1))
    return rates._replace(survival=rates.survival * can_occur)


def _is_ruled_by_the_hardiest(life: LifeCycle, stable: np.ndarray) -> np.ndarray:
    """Return whether exceptionally hardy females rule each draw's stable population."""
    effect_on_survival = life.kinds().get(deviate_column(life.vital_rates.survival.rate.name))
    if effect_on_survival is None:
        return np.zeros(len(stable), bool)
    hardy = stable[..., effect_on_survival > _MIN_HARDY_EFFECT]
    return hardy.sum(axis=(1, 2)) > _MIN_RULING_SHARE


def _check_share_ruled(share: float) -> None:
    """Refuse a growth rate if the hardiest rule in most draws, and warn if they do in some."""
    if share > 0.5:
        raise InputError(_RULED_BY_THE_HARDIEST)
    if share > 0.01:
        warn(f"{_RULED_BY_THE_HARDIEST} This holds for {share:.0%} of draws.")


def _stable_population(schedule: Schedule, theta: NumericTheta) -> xr.Dataset:
    """Return the stable population at typical rates, with the draws along a first dimension."""
    life = schedule.life
    rates = _typical_rates(schedule, theta)
    growth_rate, stable, value, gain = equilibrium(life, rates)

    structure = _sum_by_state(stable)
    breeders = structure[..., BREEDING_STATES.index("breeder")].sum(axis=1)
    older_than_pups = stable[:, 1:].sum(axis=(1, 2))
    will_breed = stable * np.asarray(rates.survival * rates.breeding)
    breeding_elasticity = will_breed * gain / growth_rate[:, None, None]

    by_state = (_SAMPLE, "age", "state")
    population = xr.Dataset(
        {
            "growth_rate": (_SAMPLE, growth_rate),
            "typical_growth_rate": (_SAMPLE, growth_rate),
            "females_per_pup": (_SAMPLE, older_than_pups / breeders),
            "stable_structure": (by_state, structure),
            "survival_elasticity": (by_state, _sum_by_state(value * stable)),
            "breeding_elasticity": (by_state, _sum_by_state(breeding_elasticity)),
            "is_ruled": (_SAMPLE, _is_ruled_by_the_hardiest(life, stable)),
        }
    )
    kinds = life.kinds()
    for name, factor in life.levels.factors.items():
        has_level = np.eye(len(factor.levels))[kinds[name].array.codes]
        shares = stable.sum(axis=1) @ has_level
        population[f"stable_shares_of_{name}"] = ((_SAMPLE, name), shares)
    return population


def _sum_by_state(values: np.ndarray) -> np.ndarray:
    """Return the sums of values (draw, age, kind) within each state, as (draw, age, state)."""
    n_draws, n_ages, _ = values.shape
    return values.reshape(n_draws, n_ages, -1, len(BREEDING_STATES)).sum(axis=2)


def _long_run_rates(schedule: Schedule, layout: Layout, draws: np.ndarray) -> np.ndarray:
    """Return each draw's stochastic growth rate.

    Where the draws are few, each is the geometric mean of several runs.
    """
    runs_per_draw = math.ceil(_MIN_RUNS / len(draws))
    rng = np.random.default_rng(0)
    rates = []
    for theta in batches(schedule, layout, draws.repeat(runs_per_draw, axis=0)):
        typical = equilibrium(schedule.life, _typical_rates(schedule, theta))
        rates.append(long_run_growth(schedule, theta, typical, rng))
    by_run = np.concatenate(rates).reshape(len(draws), runs_per_draw)
    return stats.gmean(by_run, axis=1)
