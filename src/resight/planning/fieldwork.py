"""The parts of a design's fieldwork that its model does not describe.

These are animals that go unsearched, animals lost on capture, and companions that share a history.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.model.encounters.occasions import Occasions
from resight.model.simulate.matched_resampling import MatchedResampling
from resight.model.simulate.recording_process import RecordingProcess
from resight.study import deaths
from resight.study.consistency import column
from resight.study.tables import Tables


class Fieldwork(NamedTuple):
    """The fieldwork that a design of marked animals copies from its pattern."""

    group_sizes: np.ndarray  # of the group that each simulated animal stands for
    recording: RecordingProcess
    loss_chance: np.ndarray | None  # that a capture is the animal's last, as (animal, season)


def with_unsearched(
    real: Occasions, new: Occasions, copied: np.ndarray, rng: np.random.Generator
) -> Tables:
    """Return the `new` study with a table of the animals that go unsearched.

    Each does so as often as real animals of its kind did, in the real season that is `copied`.
    """
    could_be_searched = real.followed & ~real.entry & real.surveyed
    missed = MatchedResampling.from_outcome(real, could_be_searched, ~real.searched)
    is_missed = rng.random(new.searched.shape) < missed.chance(new, copied)
    animals, seasons = np.nonzero(new.searched & is_missed)
    unsearched = pd.DataFrame(
        {"animal": np.array(new.animal_names)[animals], "season": new.seasons[seasons]}
    )
    if real.interval_left_out.any():
        share_left_out = (column(real.study["unsearched"], "left_out") == 1).mean()
        unsearched["left_out"] = rng.random(len(unsearched)) < share_left_out
    return new.study.replace(unsearched=unsearched)


def end_at_losses(study: Tables, is_lost: np.ndarray, seasons: np.ndarray) -> Tables:
    """Return the study with each animal followed only to its first loss in (animal, season)."""
    season_lost = np.where(is_lost.any(axis=1), seasons[is_lost.argmax(axis=1)], np.nan)
    last_season = np.fmin(season_lost, column(study.animals, "last_season"))
    animals = _without_later_marks(study.animals.assign(last_season=last_season))
    last_by_animal = animals.set_index("animal")["last_season"]

    tables = {"animals": animals}
    for name in ("sightings", "captures"):
        if name in study:
            table = study[name]
            is_too_late = table["season"] > table["animal"].map(last_by_animal)
            tables[name] = table[~is_too_late]
    if "deaths" in study:
        table = study["deaths"]
        is_too_late = deaths.latest(table) >= table["animal"].map(last_by_animal)
        tables["deaths"] = table[~is_too_late]
    return study.replace(**tables)


def _without_later_marks(animals: pd.DataFrame) -> pd.DataFrame:
    """Return the animals without the brands and chips that came after their last seasons."""
    animals = animals.copy()
    for mark in ("brand", "chip"):
        date = f"{mark}_season"
        if date not in animals:
            continue
        is_too_late = animals[date] > animals["last_season"]
        animals[date] = animals[date].mask(is_too_late)
        if mark in animals:
            animals[mark] = np.where(is_too_late, 0, animals[mark])
    return animals


def with_companions(study: Tables, group_sizes: np.ndarray) -> Tables:
    """Return the study with each animal repeated once for each member of its group."""
    if (group_sizes == 1).all():
        return study
    size_by_animal = pd.Series(group_sizes, index=study.animals["animal"])
    tables = {}
    for name, table in study.frames.items():
        if "animal" not in table:
            continue
        repeated = table.loc[table.index.repeat(size_by_animal[table["animal"]])]
        member = repeated.groupby(level=0).cumcount().astype(str)
        tables[name] = repeated.assign(animal=repeated["animal"] + "#" + member)
    return study.replace(**tables)
