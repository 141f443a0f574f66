"""The seasons that a model steps through, with the field work of each."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.model.encounters.clocks import JITTER, Clock
from resight.model.model_settings import MarkovSettings, RunsInTime
from resight.study import deaths
from resight.study.consistency import column
from resight.study.tables import Tables


@dataclass(frozen=True, eq=False)
class Calendar:
    """Every season from the start of a study to its last survey, whether surveyed or not.

    If deaths were sought after the last survey, one more season closes that interval.

    Attributes
    ----------
    seasons, field_days : (seasons,)
        Each season's label, and its days of field work.
    intervals, deaths_sought : (seasons,)
        The years from each season to the next, and whether deaths were sought in them.
    last_interval
        The years for which any deaths after the last survey were sought, or None if not known.
    end
        The last season to which any animal is followed.
    per_season
        The variables and rates that take each season for one step, whatever the intervals.
    """

    study: Tables
    seasons: np.ndarray
    field_days: np.ndarray
    intervals: np.ndarray
    deaths_sought: np.ndarray
    sought_after_last: bool
    last_interval: float | None
    end: int
    per_season: Collection[RunsInTime]

    @property
    def surveyed(self) -> np.ndarray:
        """A mask of the seasons that had a survey."""
        return self.field_days > 0

    @property
    def survey_count(self) -> int:
        """The number of seasons that had a survey."""
        return int(self.surveyed.sum())

    def runs_in_time(self, name: RunsInTime) -> bool:
        """Return whether a variable or a rate counts elapsed time, and not seasons."""
        return name not in self.per_season

    def clock(self, name: RunsInTime) -> Clock:
        """Return the clock by which a variable or a rate runs."""
        clock = Clock.from_seasons(self.study.seasons, by_midpoint=self.runs_in_time(name))
        if name in ("age", "since_marking"):
            return clock.in_whole_years()
        return clock

    def years_ahead(self, name: RunsInTime) -> np.ndarray:
        """Return how far a variable or a rate runs over the interval that each season opens."""
        return self.clock(name).elapsed(self.seasons, self.seasons + 1)

    def time_index(self, table: pd.DataFrame) -> np.ndarray:
        """Return the index in `seasons` of each row of a table."""
        return table["season"].to_numpy() - self.seasons[0]


def surveyed_seasons(study: Tables) -> np.ndarray:
    """Return the labels of the seasons in which a study had a survey."""
    had_survey = column(study.seasons, "field_days") != 0
    return study.seasons["season"][had_survey].to_numpy()


def make_calendar(study: Tables, settings: MarkovSettings, start: int) -> Calendar:
    """Lay out a study's seasons, from the season `start` on."""
    listed = study.seasons.set_index("season")
    if "deaths" in study:
        deaths_sought = deaths.sought(study.frames)
    else:
        deaths_sought = pd.Series(False, listed.index)
    sought_after_last = bool(deaths_sought.iloc[-1])
    end = listed.index.max() + int(sought_after_last)
    last_marking = study.animals["first_season"].max()
    seasons = np.arange(start, max(end, last_marking) + 1)

    years_between = Clock.from_seasons(study.seasons).elapsed(seasons[:-1], seasons[1:])
    intervals = np.append(years_between, 1)
    last_interval = settings.last_interval or _usual_interval(intervals[:-2])
    if sought_after_last and last_interval:
        intervals[-2] = last_interval

    field_days = column(listed, "field_days").fillna(1)
    return Calendar(
        study=study,
        seasons=seasons,
        field_days=field_days.reindex(seasons, fill_value=0).to_numpy(int),
        intervals=intervals,
        deaths_sought=deaths_sought.reindex(seasons, fill_value=False).to_numpy(bool),
        sought_after_last=sought_after_last,
        last_interval=last_interval,
        end=end,
        per_season=settings.per_season,
    )


def _usual_interval(intervals: np.ndarray) -> float | None:
    """Return the length that all these intervals have, or nearly; or None, if they differ."""
    if (abs(intervals - 1) < JITTER).all():
        return 1.0
    mean = float(intervals.mean())
    if (abs(intervals / mean - 1) < JITTER).all():
        return mean
    return None
