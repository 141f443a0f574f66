"""Posterior predictive checks of how many deaths are reported, when, and of what."""

from functools import partial

import numpy as np

from resight.model.descriptions.cures import Change, add_terms
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK
from resight.parts.deaths.death_reports import DeathReports
from resight.parts.resighting_checks import cross_tabulate

_LONGEST_DELAY = 8  # seasons. Later deaths share a column
_STAGE_STARTS = [1, 4]  # seasons since marking, from which animals may die of other things
_PERIOD_COUNT = 3  # of the study, in each of which animals may die of other things
_WITH_FIDELITY = {"fidelity": "1"}


def death_checks() -> dict[str, Statistic]:
    """Return the checks for any model in which deaths are reported."""
    total = Statistic(
        "Animals found dead",
        "More or fewer animals are found dead than the model expects.",
        _death_count,
        [
            Change("free the fixed cells of reporting", {"reporting": {"fixed": []}}),
            Change("add fidelity", _WITH_FIDELITY),
        ],
    )
    by_season = Statistic(
        "Misfit of deaths by season",
        "Some seasons have more reported deaths than the model expects, and others fewer. Mark any "
        "season with no search in deaths_sought.",
        _deaths_by_season,
        add_terms(["season", "trend", "(1 | season)"], "reporting", "survival"),
    )
    by_delay = Statistic(
        "Misfit of the time from release to death",
        "Animals are found dead sooner or later after release than the model expects.",
        _deaths_by_delay,
        [
            *add_terms(["age", "C(since_marking == 0)"], "survival"),
            Change(
                "if they are found long after they were last seen, add fidelity", _WITH_FIDELITY
            ),
        ],
    )
    return {"deaths_reported": total, "death_seasons": by_season, "death_delays": by_delay}


def cause_check(cause_count: int) -> Statistic:
    """Return the check of how deaths are shared among so many causes."""
    return Statistic(
        "Misfit of the causes of death",
        "The causes change with age or time, unlike in the model.",
        partial(_deaths_by_cause, cause_count=cause_count),
        add_terms(["cause:age_class", "cause:C(since_marking == 0)", "cause:trend"], "cause"),
    )


def _death_count(histories: Histories) -> int:
    return len(DeathReports.in_record(histories.record).animal)


def _deaths_by_season(histories: Histories) -> np.ndarray:
    """Count the deaths after each season, in a table of one row."""
    reports = DeathReports.in_record(histories.record)
    return np.bincount(reports.earliest, minlength=histories.season_count)[None]


def _deaths_by_delay(histories: Histories) -> np.ndarray:
    """Count animals by whether they were resighted, and by the time from last sighting to death.

    Column 0 is for those never found.
    """
    reports = DeathReports.in_record(histories.record)
    last_seen = histories.record.last_seen
    delay = reports.earliest - last_seen[reports.animal]
    column = np.zeros(len(last_seen), int)
    column[reports.animal] = 1 + np.minimum(delay, _LONGEST_DELAY)
    was_resighted = last_seen > histories.first_seen
    return cross_tabulate(was_resighted, column, (2, _LONGEST_DELAY + 2))


def _deaths_by_cause(histories: Histories, cause_count: int) -> np.ndarray:
    """Count the recorded causes in each stage of life, and then in each period of the study."""
    reports = DeathReports.in_record(histories.record)
    has_cause = reports.cause != BLANK
    cause = reports.cause[has_cause]
    time = reports.earliest[has_cause]
    since_marking = time - histories.first_seen[reports.animal[has_cause]]
    stage = np.searchsorted(_STAGE_STARTS, since_marking, "right")
    period = time * _PERIOD_COUNT // histories.season_count
    by_stage = cross_tabulate(stage, cause, (len(_STAGE_STARTS) + 1, cause_count))
    by_period = cross_tabulate(period, cause, (_PERIOD_COUNT, cause_count))
    return np.vstack([by_stage, by_period])
