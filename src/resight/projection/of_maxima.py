"""What a maximum can tell a projection.

No prior stands behind it, so it has nothing where the data say nothing.
"""

from functools import partial

import numpy as np
from scipy import special

from resight.errors import InputError
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.priors.prior import NumericTheta
from resight.inference.mle.optimum import Optimum
from resight.model.demography.rate_table import RateTable
from resight.model.demography.schedule import Schedule

_TRIAL_DRAWS = 100
_WIDEST = 20  # on the logit scale. Draws that span more put a rate at both 0 and 1
# standard deviations of an animal's own effect. Beyond them a rate may well be near 0 or 1
_USUAL = 2


def without_confounded_seasons(schedule: Schedule, maximum: Optimum) -> Schedule:
    """Return the schedule for the seasons in which every rate that it needs has an estimate."""
    estimable = np.ones(len(schedule.season_index), bool)
    for table in schedule.tables.every:
        withheld = maximum.moments(partial(_values, table), (0, 1)).is_withheld
        estimable &= ~_in_any_female(schedule, table, withheld)
        if not estimable.any():
            raise InputError(
                f"{table.rate.name} is confounded or has no data, so there is no result. Fix a "
                "rate, or tie it to the others with a simpler formula."
            )
    return schedule.only(estimable)


def refuse_boundaries(schedule: Schedule, maximum: Optimum, rng: np.random.Generator) -> None:
    """Refuse estimates on or near a boundary, where the normal approximation says nothing of their
    uncertainty.
    """
    drawn = maximum.likelihood.layout.split(maximum.normal_draws(_TRIAL_DRAWS, rng))
    own_effects = schedule.life.kinds().filter(
        [deviate_column(rate.name) for rate in schedule.life.sources]
    )
    is_usual = (abs(own_effects.to_numpy()) <= _USUAL).all(1)[:, None]
    for table in schedule.tables.every:
        is_estimated = ((table.probe > 0) & (table.probe < 1)).any(-1)
        with np.errstate(invalid="ignore", over="ignore"):
            span = np.ptp(special.logit(_values(table, drawn)), axis=0)
        on_boundary = maximum.moments(partial(_values, table), (0, 1)).on_boundary | ~(
            span < _WIDEST
        )
        if _in_any_female(schedule, table, is_estimated & is_usual & on_boundary).any():
            raise InputError(
                f"{table.rate.name} is estimated on or near a boundary, where a maximum cannot "
                "give its uncertainty, and so cannot give a chance of decline. Use fit(), or a "
                "simpler formula."
            )


def _values(table: RateTable, theta: NumericTheta) -> np.ndarray:
    return np.asarray(table.values(theta, {}))


def _in_any_female(schedule: Schedule, table: RateTable, flagged: np.ndarray) -> np.ndarray:
    """Return, for each season of the schedule, whether a cell (age, kind, season) that can occur is
    `flagged`.
    """
    by_season = (flagged & schedule.possible[table.ages, :, None]).any((0, 1))
    return (
        by_season[schedule.season_index]
        if len(by_season) > 1
        else by_season.repeat(len(schedule.season_index))
    )
