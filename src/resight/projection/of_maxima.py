"""What a maximum can tell a projection. No prior stands behind it, so it has nothing where the data say nothing."""

from functools import partial

import numpy as np

from resight.errors import InputError
from resight.inference.maximum import Optimum
from resight.likelihood.layout import Numbers
from resight.likelihood.rate_table import RateTable
from resight.likelihood.schedule import Schedule


def without_confounded_seasons(schedule: Schedule, maximum: Optimum) -> Schedule:
    """Return the schedule for the seasons in which every rate that it needs has an estimate."""
    estimable = np.ones(len(schedule.usable), bool)
    for table in schedule.tables.every:
        withheld = maximum.moments(partial(_values, table), (0, 1)).is_withheld
        estimable &= ~_in_any_female(schedule, table, withheld)
        if not estimable.any():
            raise InputError(
                f"{table.rate.name} is confounded or has no data, so there is no result. Fix a rate, or tie it to the "
                "others with a simpler formula."
            )
    return schedule.only(estimable)


def refuse_boundaries(schedule: Schedule, maximum: Optimum) -> None:
    """Refuse rates that are estimated at 0 or 1, where the normal approximation says nothing of their uncertainty."""
    for table in schedule.tables.every:
        moments = maximum.moments(partial(_values, table), (0, 1))
        if _in_any_female(schedule, table, moments.on_boundary).any():
            raise InputError(
                f"{table.rate.name} is estimated at 0 or 1 for some females, where a maximum cannot give its "
                "uncertainty, and so cannot give a chance of decline. Use fit(), or a simpler formula."
            )


def _values(table: RateTable, theta: Numbers) -> np.ndarray:
    return np.asarray(table.values(theta, {}))


def _in_any_female(schedule: Schedule, table: RateTable, flagged: np.ndarray) -> np.ndarray:
    """Return, for each season of the schedule, whether a cell (age, kind, season) that can occur is `flagged`."""
    by_season = (flagged & schedule.possible[table.ages, :, None]).any((0, 1))
    return by_season[schedule.usable] if len(by_season) > 1 else by_season.repeat(len(schedule.usable))
