"""The long-run, or stochastic, growth rate of a population whose rates vary from year to year.

It is the exponential of the mean log of the yearly growth (Tuljapurkar 1990), which is simulated.
Three things take nearly all the Monte Carlo error out of a short simulation. Females count by their
reproductive value, so a passing change of age structure is no growth. Each run has an antithetic
twin, whose random effects are its mirror image. And each of the study's seasons is copied equally
often.
"""

import math

import numpy as np

from resight.formula.priors.prior import NumericTheta
from resight.model.demography.schedule import Schedule
from resight.projection.renewal import Equilibrium

_MIN_YEARS = 20


def long_run_growth(
    schedule: Schedule, theta: NumericTheta, typical: Equilibrium, rng: np.random.Generator
) -> np.ndarray:
    """Return each draw's growth rate, simulated from its stable population at `typical` rates."""
    copied_seasons = _shuffle_seasons(schedule, len(typical.growth_rate), rng)
    n_years = len(copied_seasons)
    seed = rng.integers(2**32)
    has_random_effects = any(table.open_effects for table in schedule.tables.every)
    signs = [1, -1] if has_random_effects else [1]

    value = np.where(np.isfinite(typical.value), typical.value, 1)
    first_total = (value * typical.stable).sum(axis=(1, 2))
    log_growth = []
    for sign in signs:
        twin_rng = np.random.default_rng(seed)
        rates_in = schedule.future(theta, n_years, twin_rng, copied_seasons, sign)
        females = typical.stable
        for year in range(n_years):
            females = np.asarray(schedule.life.advance(females, rates_in(year)))
        last_total = (value * females).sum(axis=(1, 2))
        with np.errstate(divide="ignore"):  # A population that dies out grows at the rate 0.
            log_growth.append(np.log(last_total / first_total) / n_years)
    return np.exp(np.mean(log_growth, axis=0))


def _shuffle_seasons(schedule: Schedule, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Return the study's season that each (year, draw) copies, with each used equally often."""
    varies_by_season = any(table.by_season for table in schedule.tables.every)
    seasons = schedule.season_index if varies_by_season else schedule.season_index[:1]
    n_repeats = math.ceil(_MIN_YEARS / len(seasons))
    in_order = np.tile(seasons[:, None], (n_repeats, n_draws))
    return rng.permuted(in_order, axis=0)
