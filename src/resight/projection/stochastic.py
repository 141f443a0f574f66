"""The long-run, or stochastic, growth rate of a population whose rates vary from year to year
(Tuljapurkar 1990).

It is the exponential of the mean log of the yearly growth, which is simulated. Three things take
nearly all the Monte Carlo error out of a short simulation. Females count by their reproductive
value, so a passing change of age structure is no growth. Each run has a twin whose random effects
are its mirror image. And each of the study's seasons is copied equally often.
"""

import numpy as np

from resight.formula.priors.prior import NumericTheta
from resight.model.demography.schedule import Schedule
from resight.projection.renewal import Equilibrium

_LEAST_YEARS = 20


def long_run_growth(
    schedule: Schedule, theta: NumericTheta, typical: Equilibrium, rng: np.random.Generator
) -> np.ndarray:
    """Return the rate for each draw of `theta`, starting from its stable population under `typical`
    rates.
    """
    draws = len(typical.growth_rate)
    has_seasons = any(table.by_season for table in schedule.tables.every)
    seasons = schedule.season_index if has_seasons else schedule.season_index[:1]
    in_turn = np.tile(seasons, -(-_LEAST_YEARS // len(seasons)))
    copied = rng.permuted(np.tile(in_turn[:, None], draws), axis=0)
    years = len(copied)

    seed = rng.integers(2**32)
    has_effects = any(table.open_effects for table in schedule.tables.every)
    values = np.where(np.isfinite(typical.value), typical.value, 1)
    log_growth = []
    for sign in (1, -1) if has_effects else (1,):
        rates = schedule.future(theta, years, np.random.default_rng(seed), copied, sign)
        females = typical.stable
        for year in range(years):
            females = np.asarray(schedule.life.advance(females, rates(year)))
        with np.errstate(divide="ignore"):  # a population that dies out grows at the rate 0
            log_growth.append(
                np.log((values * females).sum((1, 2)) / (values * typical.stable).sum((1, 2)))
                / years
            )
    return np.exp(np.mean(log_growth, axis=0))
