"""Checks of when, and how many, deaths are reported."""

from collections.abc import Callable
from functools import partial

import numpy as np

from resight.model.cures import Change, add_terms
from resight.model.description import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK
from resight.model.simulate.death_reports import Found
from resight.parts.resighting_checks import tally

_LONGEST_WAIT = 8  # later deaths share a column
_STAGES = [1, 4]  # seasons since marking, from which animals may die of other things
_PERIODS = 3  # into which the study is cut, for the same reason
_FIDELITY = {"fidelity": "1"}


def of_deaths() -> dict[str, Statistic]:
    """For any model in which deaths are reported."""
    return {
        "deaths_reported": Statistic(
            "Animals found dead",
            "More or fewer animals are found dead than the model expects.",
            lambda histories: len(Found.in_record(histories.record).animal),
            [
                Change("free the fixed cells of reporting", {"reporting": {"fixed": []}}),
                Change("add fidelity", _FIDELITY),
            ],
        ),
        "death_seasons": Statistic(
            "Misfit of deaths by season",
            "Some seasons have more reported deaths than the model expects, and others fewer. "
            "Mark any season with no search in deaths_sought.",
            _by_season,
            add_terms(["season", "trend", "(1 | season)"], "reporting", "survival"),
        ),
        "death_delays": Statistic(
            "Misfit of the time from release to death",
            "Animals are found dead sooner or later after release than the model expects.",
            _by_delay,
            [
                *add_terms(["age", "C(since_marking == 0)"], "survival"),
                Change("if they are found long after they were last seen, add fidelity", _FIDELITY),
            ],
        ),
    }


def _by_season(histories: Histories) -> np.ndarray:
    return np.bincount(Found.in_record(histories.record).earliest, minlength=histories.seasons)[
        None
    ]


def _by_delay(histories: Histories) -> np.ndarray:
    """Animals by whether they were ever resighted, and by the time from their last sighting to a
    reported death.
    """
    found, last_seen = Found.in_record(histories.record), histories.record.last_seen
    delay = np.zeros(len(last_seen), int)  # column 0 is for those never found
    delay[found.animal] = 1 + np.minimum(found.earliest - last_seen[found.animal], _LONGEST_WAIT)
    return tally(last_seen > histories.record.first_seen, delay, (2, _LONGEST_WAIT + 2))


def causes(count: int) -> Callable[[Histories], np.ndarray]:
    """The measure of how so many causes are shared."""
    return partial(_by_cause, count=count)


def _by_cause(histories: Histories, count: int) -> np.ndarray:
    """The causes recorded: in each stage of life, and then in each period of the study."""
    found = Found.in_record(histories.record)
    animal, when, _, cause = (values[found.cause != BLANK] for values in found)
    stage = np.searchsorted(_STAGES, when - histories.record.first_seen[animal], "right")
    period = when * _PERIODS // histories.seasons
    return np.vstack(
        [tally(stage, cause, (len(_STAGES) + 1, count)), tally(period, cause, (_PERIODS, count))]
    )
