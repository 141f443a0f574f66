"""Checks that maximum-likelihood estimates are fit to project a population from.

Without a prior, a confounded rate has no estimate. And a projection draws the parameters from their
normal approximation, which fails on a boundary.

A `Schedule` holds a table of each vital rate, by age, *kind* of female and season. A kind is one
combination of breeding state, other factors, and value of the individual random effect.
"""

from functools import partial

import numpy as np
from scipy import special

from resight.errors import InputError
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.priors.distributions import UNIT
from resight.formula.priors.prior import NumericTheta
from resight.inference.intervals import Moments
from resight.inference.mle.optimum import Optimum
from resight.model.demography.rate_table import RateTable
from resight.model.demography.schedule import Schedule

_N_TRIAL_DRAWS = 100
_MAX_LOGIT_RANGE = 20  # Draws that span more put a rate at both 0 and 1.
# An individual random effect beyond so many standard deviations may well put a rate near 0 or 1.
_MAX_USUAL_EFFECT = 2


def without_confounded_seasons(schedule: Schedule, maximum: Optimum) -> Schedule:
    """Return the schedule for the seasons in which every rate that it needs has an estimate."""
    is_estimable = np.ones(len(schedule.season_index), bool)
    for table in schedule.tables.every:
        is_withheld = _moments(table, maximum).is_withheld
        is_estimable &= ~_flagged_seasons(schedule, table, is_withheld)
        if not is_estimable.any():
            raise InputError(
                f"{table.rate.name} is confounded or has no data, so there is no result. Fix a "
                "rate, or tie it to the others with a simpler formula."
            )
    return schedule.only(is_estimable)


def refuse_boundaries(schedule: Schedule, maximum: Optimum, rng: np.random.Generator) -> None:
    """Refuse estimates on or near a boundary, where the normal approximation fails."""
    draws = maximum.likelihood.layout.split(maximum.normal_draws(_N_TRIAL_DRAWS, rng))
    effect_names = [deviate_column(rate.name) for rate in schedule.life.sources]
    individual_effects = schedule.life.kinds().filter(effect_names).to_numpy()  # (kind, rate)
    is_usual_kind = (abs(individual_effects) <= _MAX_USUAL_EFFECT).all(axis=1)

    for table in schedule.tables.every:
        # The probe is the rate at arbitrary parameters, so it is 0 or 1 only where that is fixed.
        is_estimated = ((table.probe > 0) & (table.probe < 1)).any(axis=-1)
        with np.errstate(invalid="ignore", over="ignore"):
            logit_range = np.ptp(special.logit(_values(table, draws)), axis=0)
        is_well_bounded = logit_range < _MAX_LOGIT_RANGE  # False for NaN
        is_near_boundary = _moments(table, maximum).on_boundary | ~is_well_bounded
        is_unsafe = is_estimated & is_usual_kind[:, None] & is_near_boundary
        if _flagged_seasons(schedule, table, is_unsafe).any():
            raise InputError(
                f"{table.rate.name} is estimated on or near a boundary, where a maximum cannot "
                "give its uncertainty, and so cannot give a chance of decline. Use fit(), or a "
                "simpler formula."
            )


def _values(table: RateTable, theta: NumericTheta) -> np.ndarray:
    """Return a table's rates, as (..., age, kind, season)."""
    return np.asarray(table.values(theta, new_levels={}))


def _moments(table: RateTable, maximum: Optimum) -> Moments:
    """Return the estimates and errors of a table's rates, as (age, kind, season)."""
    return maximum.moments(partial(_values, table), UNIT)


def _flagged_seasons(schedule: Schedule, table: RateTable, is_flagged: np.ndarray) -> np.ndarray:
    """Return whether each usable season has a flagged cell (age, kind, season) that can occur."""
    can_occur = schedule.possible[table.ages, :, None]
    by_season = (is_flagged & can_occur).any(axis=(0, 1))
    if len(by_season) > 1:
        return by_season[schedule.season_index]
    return by_season.repeat(len(schedule.season_index))  # The rate is the same in every season.
