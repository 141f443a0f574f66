"""The seasons and visits of a design, which repeat the pattern's in turn, with their gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.model.encounters.occasions import Occasions
from resight.study.consistency import column
from resight.study.tables import Tables

_MIN_SURVEYS = 3  # for an open population


@dataclass(frozen=True)
class Calendar:
    """The timetable of a design.

    Attributes
    ----------
    seasons, visits
        The study's tables, from its first survey to its last. `visits` is None if the pattern has
        none.
    tagging_seasons
        The seasons in which new animals are tagged.
    copied
        The index of the pattern's occasion that each of the design's occasions copies.
    """

    seasons: pd.DataFrame
    visits: pd.DataFrame | None
    tagging_seasons: np.ndarray
    copied: np.ndarray

    @classmethod
    def from_pattern(cls, real: Occasions, years: int, effort: float | None) -> "Calendar":
        """Return a calendar of so many years, with its field days multiplied by any `effort`."""
        pattern = real.study
        seasons = _repeat_seasons(pattern, years)
        surveyed = seasons["season"][column(seasons, "field_days") != 0].to_numpy()
        _refuse_wrong_length(real, years, len(surveyed))
        seasons = seasons[seasons["season"].between(surveyed[0], surveyed[-1])]

        followed = np.arange(surveyed[0], surveyed[-1] + 1)
        copied = _copied_season(pattern, followed) - real.seasons[0]
        last_occasion = len(real.seasons) - 1
        copied = np.clip(copied, 0, last_occasion)
        if "deaths" in pattern:
            copied_by_row = copied[seasons["season"] - surveyed[0]]
            seasons = seasons.assign(deaths_sought=_deaths_sought(real, copied_by_row))
        if real.sought_after_last:
            copied = np.append(copied, last_occasion)

        if effort is not None:
            # The small amount keeps a whole number from being rounded up by a rounding error.
            seasons = seasons.assign(field_days=np.ceil(seasons["field_days"] * effort - 1e-9))
        visits = _repeat_visits(pattern, seasons) if "visits" in pattern else None

        # Animals tagged in the last survey would say nothing, unless they are counted or their
        # deaths are sought afterwards.
        tags_in_last = real.sought_after_last or real.first_captures.are_modelled
        tagging_seasons = surveyed if tags_in_last else surveyed[:-1]
        return cls(seasons, visits, tagging_seasons, copied)


def _copied_season(pattern: Tables, seasons: np.ndarray) -> np.ndarray:
    """Return the pattern's season that each of a design's seasons copies."""
    first = pattern.seasons["season"].min()
    n_years = np.ptp(pattern.seasons["season"]) + 1
    return first + (seasons - first) % n_years


def _repeat_seasons(pattern: Tables, years: int) -> pd.DataFrame:
    """Return the pattern's table of seasons, repeated to fill so many years."""
    table = pattern.seasons
    new_seasons = table["season"].min() + np.arange(years)
    copied = _copied_season(pattern, new_seasons)
    seasons = pd.DataFrame({"season": copied}).merge(table, how="left")
    seasons["season"] = new_seasons
    if column(table, "midpoint").notna().any():
        seasons["midpoint"] = _repeat_midpoints(table, years)
    return seasons[np.isin(copied, table["season"])]


def _repeat_midpoints(table: pd.DataFrame, years: int) -> np.ndarray:
    """Return the midpoints of so many seasons, whose intervals repeat those of a table."""
    every_season = np.arange(table["season"].min(), table["season"].max() + 1)
    intervals = np.diff(np.interp(every_season, table["season"], table["midpoint"]))
    # The mean interval joins the end of one repeat to the start of the next.
    joining_interval = intervals.mean() if len(intervals) else 1
    repeated = np.resize([*intervals, joining_interval], years - 1)
    return table["midpoint"].iloc[0] + np.append(0, repeated.cumsum())


def _refuse_wrong_length(real: Occasions, years: int, n_surveys: int) -> None:
    """Refuse a closed population over several years, or an open one with too few surveys."""
    is_closed = real.first_captures.are_modelled and real.surveyed.sum() == 1
    if is_closed and years > 1:
        raise InputError(
            "The pattern is a closed population, which has one season. Set years to 1."
        )
    if not is_closed and n_surveys < _MIN_SURVEYS:
        raise InputError(
            f"The pattern's first {years} seasons hold under three surveys. Raise years."
        )


def _deaths_sought(real: Occasions, copied: np.ndarray) -> np.ndarray:
    """Return whether deaths are sought after each season, as they were in the one that it copies.

    The design may go on where the pattern ends, and it then seeks them. It ends as the pattern
    does.
    """
    copies_last_season = real.seasons[copied] == real.study.seasons["season"].max()
    is_sought = real.deaths_sought[copied] | copies_last_season
    return np.append(is_sought[:-1], real.sought_after_last)


def _repeat_visits(pattern: Tables, seasons: pd.DataFrame) -> pd.DataFrame:
    """Return a visit for each field day of each season, repeating those of the season it copies."""
    real_visits = pattern["visits"]
    surveys = seasons.loc[seasons["field_days"] > 0, ["season", "field_days"]]
    tables = []
    for season, n_visits in surveys.to_numpy(int):
        originals = real_visits[real_visits["season"] == _copied_season(pattern, season)]
        further_numbers = originals["visit"].max() + 1 + np.arange(n_visits)
        numbers = np.append(originals["visit"], further_numbers)[:n_visits]
        copies = originals.iloc[np.arange(n_visits) % len(originals)]
        tables.append(copies.assign(season=season, visit=numbers))
    return pd.concat(tables, ignore_index=True).drop(columns="date", errors="ignore")
