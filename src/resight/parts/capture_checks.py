"""Posterior predictive checks of how often animals are caught, and when for the first time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from resight.model.descriptions.cures import Change, Cure, IfAlso, add_terms, quality_mixture
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK
from resight.model.protocols.observations import FirstDetection
from resight.parts.resighting_checks import cross_tabulate, pearson_ratio

HETEROGENEITY = "Some animals are caught more often, and others less, than the model expects."
CURES_FOR_HETEROGENEITY = [*add_terms(["(1 | animal)"], "detection"), quality_mixture("detection")]

_PERIOD_COUNT = 3  # the first season, the rest of the first half of a study, and the second half


def visit_checks(visit_columns: Sequence[str], visit_counts: np.ndarray) -> dict[str, Statistic]:
    """Return the checks of a record with a column for each visit, and so many visits a season."""
    each_visit = "season:visit" if np.count_nonzero(visit_counts) > 1 else "visit"
    return {
        "captures_by_visit": Statistic(
            label="Misfit of captures by visit",
            advice="Some visits catch more animals than the model expects, and others fewer. A "
            "measure of each visit's effort may explain that.",
            measure=partial(_captures_by_visit, visit_columns=visit_columns),
            cures=add_terms([each_visit, f"(1 | {each_visit})"], "detection"),
        ),
        "new_by_visit": Statistic(
            label="Lateness of first captures in a season",
            advice="Animals are first caught earlier or later in a season than the model expects. A "
            "capture may change their behaviour. If instead they come and go, the population "
            "is not closed, and needs shorter seasons.",
            measure=partial(_lateness, visit_columns=visit_columns, visit_counts=visit_counts),
            cures=add_terms(["caught_before"], "detection"),
        ),
    }


def frequency_checks(detection: FirstDetection) -> dict[str, Statistic]:
    """Return the check of heterogeneity in capture, for a model that counts animals."""
    if_away = IfAlso(
        check="zeros",
        advice="But animals that are sometimes away look the same, so first try emigration = '1'.",
        cure=Change("add emigration", {"emigration": "1"}),
    )
    check = Statistic(
        label="Variance of captures over binomial",
        advice=f"{HETEROGENEITY} Left out, such differences make abundance too low.",
        measure=partial(_capture_frequencies, detection=detection),
        cures=CURES_FOR_HETEROGENEITY,
        if_also=if_away,
    )
    return {"capture_frequencies": check}


def newcomer_checks(cures: Sequence[Cure]) -> dict[str, Statistic]:
    """Return the check of new animals by season, for a model of when animals arrive."""
    check = Statistic(
        label="Misfit of new animals by season",
        advice="Some seasons bring more new animals than the model expects, and others fewer.",
        measure=_new_by_season,
        cures=cures,
    )
    return {"new_by_season": check}


def newcomer_kind_checks(columns: Sequence[str], has_states: bool) -> dict[str, Statistic]:
    """Return the check that early and late newcomers are alike in some columns and in state."""
    cures = add_terms([f"{name} * season" for name in columns], "entry", "recruitment")
    if has_states:
        cures += add_terms(["state:season"], "initial_state")
    if not cures:
        return {}
    check = Statistic(
        label="Misfit of early and late new animals",
        advice="Early and late newcomers differ in kind, unlike in the model.",
        measure=partial(_new_by_kind, columns=columns),
        cures=cures,
    )
    return {"new_by_kind": check}


def _outcomes_by_visit(
    histories: Histories, visit_columns: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sighting's time, and its outcome on each visit, of shape (sightings, visits)."""
    animal, time = np.nonzero(histories.resighted)
    outcomes = [histories.record[name][animal, time] for name in visit_columns]
    return time, np.column_stack(outcomes)


def _captures_by_visit(histories: Histories, visit_columns: Sequence[str]) -> np.ndarray:
    """Count the captures, with a row for each season and a column for each visit."""
    time, outcomes = _outcomes_by_visit(histories, visit_columns)
    is_caught = outcomes == 1
    by_visit = [np.bincount(time, on_visit, histories.season_count) for on_visit in is_caught.T]
    return np.column_stack(by_visit)


def _lateness(
    histories: Histories, visit_columns: Sequence[str], visit_counts: np.ndarray
) -> float:
    """Return how late the first captures of a season are, given how often each animal is caught."""
    time, outcomes = _outcomes_by_visit(histories, visit_columns)
    is_caught = outcomes == 1
    trials = visit_counts[time] - (outcomes == BLANK).sum(1)
    expected_first = (trials + 1) / (is_caught.sum(1) + 1) - 1  # if the visits were drawn at random
    excess = is_caught.argmax(1) - expected_first
    return float(excess.sum() / np.sqrt(max(len(time), 1)))


def _capture_frequencies(histories: Histories, detection: FirstDetection) -> float:
    """Return the variance of animals' captures over binomial, while they are known to be there.

    The first and the last capture, which show that, are left out.
    """
    record = histories.record
    time = np.arange(histories.season_count)
    is_between = (time >= record.first_seen[:, None]) & (time <= record.last_seen[:, None])
    is_known_there = is_between & histories.occasions.searched
    end_captures = np.where(record.last_seen > record.first_seen, 2, 1)
    captures = detection.captures(record).sum(1) - end_captures
    trials = is_known_there @ detection.trials() - end_captures
    has_trials = trials > 0
    if not has_trials.any():
        return np.nan
    one_group = np.zeros(has_trials.sum(), int)
    return pearson_ratio(one_group, captures[has_trials], trials[has_trials])


def _new_by_season(histories: Histories) -> np.ndarray:
    """Count the first captures in each season, as a table of one row."""
    return np.bincount(histories.record.first_seen, minlength=histories.season_count)[None]


def _new_by_kind(histories: Histories, columns: Sequence[str]) -> np.ndarray:
    """Count the first captures, with a row for each kind of animal and a column for each period."""
    record = histories.record
    first_seen = record.first_seen
    period = (first_seen > 0).astype(int) + (first_seen > histories.season_count / 2)
    tables = []
    for name in columns:
        kind = _kind_of_animal(histories.occasions.animals[name])
        tables.append(cross_tabulate(kind, period, (kind.max() + 1, _PERIOD_COUNT)))
    if "status" in record:
        first_status = record["status"][np.arange(len(first_seen)), first_seen]
        shape = (histories.status_count, _PERIOD_COUNT)
        tables.append(cross_tabulate(first_status + 1, period, shape))
    return np.vstack(tables)


def _kind_of_animal(column: pd.Series) -> np.ndarray:
    """Return a code for each value; or for a measurement, whether it is above the median."""
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
        is_above_median = column > column.median()
        return is_above_median.to_numpy(int, na_value=0)
    codes, _ = pd.factorize(column, use_na_sentinel=False)
    return codes
