"""The time at which each season stands, where a study's surveys are unequally spaced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array, exp, log, where
from resight.study.consistency import column

JITTER = 0.25  # of a year, by which a survey may come early or late, and leave ages in whole years
_DECIMALS = 12
_INSTANT = 1e-3  # of a year


@dataclass(frozen=True)
class Clock:
    """The `times` of some `seasons`, in years.

    Unlisted seasons between those are evenly spread, and seasons beyond them are a year apart.
    """

    seasons: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, seasons: pd.DataFrame, by_midpoint: bool = True) -> "Clock":
        """Return the clock of the table `seasons`: by any `midpoint`, or else with a year for each
        season.
        """
        labels = seasons["season"].to_numpy(float)
        midpoints = column(seasons, "midpoint").to_numpy(float)
        return cls(labels, midpoints if by_midpoint and not np.isnan(midpoints).all() else labels)

    def in_whole_years(self) -> "Clock":
        """Return the clock for ages.

        Surveys that come a little early or late in the year do not change an age.
        """
        if np.ptp(self.times - self.seasons) < 2 * JITTER:
            return Clock(self.seasons, self.seasons)
        steps = np.diff(self.times)
        whole = np.maximum(steps.round(), 1)
        if (abs(steps - whole) >= JITTER).any():
            return self
        return Clock(self.seasons, self.seasons[0] + np.append(0, whole.cumsum()))

    def __call__(self, seasons: ArrayLike) -> np.ndarray:
        """Return the times of these seasons."""
        labels = np.asarray(seasons, float)
        return labels + np.interp(labels, self.seasons, self.times - self.seasons)

    def elapsed(self, start: ArrayLike, end: ArrayLike) -> np.ndarray:
        """Return the years from some seasons to others."""
        return np.round(self(end) - self(start), _DECIMALS)


class Stretches(NamedTuple):
    """Some intervals, cut at each birthday.

    The arrays are (intervals, stretches), and unused stretches have no length.

    Both are shares of the interval.
    """

    start: np.ndarray
    length: np.ndarray

    @classmethod
    def of(cls, ages: Sequence[np.ndarray], years: np.ndarray) -> "Stretches":
        """Cut intervals over which some `ages`, given at their starts, rise by so many `years`."""
        ahead = np.arange(np.ceil(years.max()))
        cuts = np.hstack([(np.floor(age + _INSTANT) + 1 - age)[:, None] + ahead for age in ages])
        cuts = np.sort(np.where(cuts < years[:, None] - _INSTANT, cuts / years[:, None], 1.0))
        edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(0, 1))
        return cls(edges[:, :-1], np.diff(edges))


def over_interval(yearly: Array, years: np.ndarray) -> Array:
    """Return the chance of lasting through intervals of so many years, from the chance of lasting
    one.
    """
    return where(years == 1, yearly, exp(log(yearly) * years))
