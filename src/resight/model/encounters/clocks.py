"""The time at which each season stands, where a study's surveys are unequally spaced."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.study.consistency import column

JITTER = 0.25  # the share of a year by which a survey may come early or late, and change no age
_DECIMALS = 12


@dataclass(frozen=True)
class Clock:
    """The `times` of some `seasons`, in years.

    Unlisted seasons between those are evenly spread, and seasons beyond them are a year apart.
    """

    seasons: np.ndarray
    times: np.ndarray

    @classmethod
    def from_seasons(cls, seasons: pd.DataFrame, by_midpoint: bool = True) -> "Clock":
        """Return the clock of the table `seasons`: by any `midpoint`, or else a year a season."""
        labels = seasons["season"].to_numpy(float)
        midpoints = column(seasons, "midpoint").to_numpy(float)
        if by_midpoint and not np.isnan(midpoints).all():
            return cls(labels, midpoints)
        return cls(labels, labels)

    def in_whole_years(self) -> "Clock":
        """Return the clock for ages, on which a survey that is a little early or late is on time."""
        drift = self.times - self.seasons
        if np.ptp(drift) < 2 * JITTER:
            return Clock(self.seasons, self.seasons)
        steps = np.diff(self.times)
        whole_steps = np.maximum(steps.round(), 1)
        if (abs(steps - whole_steps) >= JITTER).any():
            return self
        elapsed = np.append(0, whole_steps.cumsum())
        return Clock(self.seasons, self.seasons[0] + elapsed)

    def __call__(self, seasons: ArrayLike) -> np.ndarray:
        """Return the times of some seasons."""
        labels = np.asarray(seasons, float)
        drift = np.interp(labels, self.seasons, self.times - self.seasons)
        return labels + drift

    def elapsed(self, start: ArrayLike, end: ArrayLike) -> np.ndarray:
        """Return the years from some seasons to others."""
        return np.round(self(end) - self(start), _DECIMALS)
