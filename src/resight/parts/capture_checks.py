"""Checks of how often animals are caught, and of when they are caught for the first time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from resight.model.cures import Change, Cure, IfAlso, add_terms, quality_mixture
from resight.model.description import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK
from resight.model.protocols import FirstDetection
from resight.parts.resighting_checks import pearson_ratio, tally

UNEVEN = "Some animals are caught more often, and others less, than the model expects."
FOR_UNEVEN = [*add_terms(["(1 | animal)"], "detection"), quality_mixture("detection")]


def of_visits(turns: Sequence[str], visits: np.ndarray) -> dict[str, Statistic]:
    """For a record with these columns, and so many `visits` in each season."""
    each = "season:visit" if np.count_nonzero(visits) > 1 else "visit"
    return {
        "captures_by_visit": Statistic(
            "Misfit of captures by visit",
            "Some visits catch more animals than the model expects, and others fewer. A measure "
            "of each visit's effort may explain that.",
            partial(_by_visit, turns=turns),
            add_terms([each, f"(1 | {each})"], "detection"),
        ),
        "new_by_visit": Statistic(
            "Lateness of first captures in a season",
            "Animals are first caught earlier or later in a season than the model expects. A "
            "capture may change their behaviour. If instead they come and go, the population is "
            "not closed, and needs shorter seasons.",
            partial(_lateness, turns=turns, visits=visits),
            add_terms(["caught_before"], "detection"),
        ),
    }


def of_frequencies(detection: FirstDetection) -> dict[str, Statistic]:
    """For a model that counts animals."""
    advice = f"{UNEVEN} Left out, such differences make abundance too low."
    measure = partial(_frequencies, detection=detection)
    if_away = "But animals that are sometimes away look the same, so first try emigration = '1'."
    away = IfAlso("zeros", if_away, Change("add emigration", {"emigration": "1"}))
    return {
        "capture_frequencies": Statistic(
            "Variance of captures over binomial", advice, measure, FOR_UNEVEN, away
        )
    }


def of_newcomers(cures: Sequence[Cure]) -> dict[str, Statistic]:
    """For a model of when animals arrive."""
    advice = "Some seasons bring more new animals than the model expects, and others fewer."
    return {
        "new_by_season": Statistic("Misfit of new animals by season", advice, _new_by_season, cures)
    }


def of_kinds(columns: Sequence[str], has_states: bool) -> dict[str, Statistic]:
    """For the same, if animals differ by these columns of `animals`, or by state."""
    cures = add_terms([f"{name} * season" for name in columns], "entry", "recruitment")
    if has_states:
        cures += add_terms(["state:season"], "initial_state")
    advice = "Early and late newcomers differ in kind, unlike in the model."
    measure = partial(_new_by_kind, columns=columns)
    return (
        {"new_by_kind": Statistic("Misfit of early and late new animals", advice, measure, cures)}
        if cures
        else {}
    )


def _outcomes(histories: Histories, turns: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each sighting's season, and its outcome on each turn as (sightings, turns)."""
    i, t = np.nonzero(histories.resighted)
    return t, np.column_stack([histories.record[name][i, t] for name in turns])


def _by_visit(histories: Histories, turns: Sequence[str]) -> np.ndarray:
    t, outcome = _outcomes(histories, turns)
    return np.column_stack([np.bincount(t, own == 1, histories.seasons) for own in outcome.T])


def _lateness(histories: Histories, turns: Sequence[str], visits: np.ndarray) -> float:
    """Given how often an animal is caught in a season, a response to capture makes the first one
    late or early.
    """
    t, outcome = _outcomes(histories, turns)
    caught, trials = outcome == 1, visits[t] - (outcome == BLANK).sum(1)
    expected = (trials + 1) / (caught.sum(1) + 1) - 1  # the first of so many turns, drawn at random
    return float((caught.argmax(1) - expected).sum() / np.sqrt(max(len(t), 1)))


def _frequencies(histories: Histories, detection: FirstDetection) -> float:
    """Over the seasons in which each animal is known to be there, without the captures that show
    it.
    """
    record, time = histories.record, np.arange(histories.seasons)
    known = (
        (time >= record.first_seen[:, None])
        & (time <= record.last_seen[:, None])
        & histories.occasions.watched
    )
    ends = 1 + (record.last_seen > record.first_seen)
    captures, trials = detection.captures(record).sum(1) - ends, known @ detection.trials() - ends
    free = trials > 0
    return (
        pearson_ratio(np.zeros(free.sum(), int), captures[free], trials[free])
        if free.any()
        else np.nan
    )


def _new_by_season(histories: Histories) -> np.ndarray:
    return np.bincount(histories.record.first_seen, minlength=histories.seasons)[None]


def _new_by_kind(histories: Histories, columns: Sequence[str]) -> np.ndarray:
    """A row for each kind of animal, by first capture: in the first season, the rest of the first
    half, or later.
    """
    record, first = histories.record, histories.record.first_seen
    period = 1 * (first > 0) + (first > histories.seasons / 2)
    kinds = [_kinds(histories.occasions.animals[name]) for name in columns]
    tables = [tally(kind, period, (kind.max() + 1, 3)) for kind in kinds]
    if "status" in record:
        tables.append(
            tally(
                record["status"][np.arange(len(first)), first] + 1, period, (histories.statuses, 3)
            )
        )
    return np.vstack(tables)


def _kinds(column: pd.Series) -> np.ndarray:
    """A code for each value; or for a measurement, whether it is above the median."""
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
        return (column > column.median()).to_numpy(int, na_value=0)
    return pd.factorize(column, use_na_sentinel=False)[0]
