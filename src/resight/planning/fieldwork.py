"""What a simulated study needs besides its model, to be like the real study that it copies.

Some animals are not looked for in some seasons, and some are lost on capture. For overdispersion,
animals come in groups of *companions*, which all have the same capture history.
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
    """The fieldwork of a planned study of marked animals.

    Attributes
    ----------
    group_sizes : (animals,)
        The number of companions that each simulated animal stands for, itself included.
    recording
        How the crew fills in its records, as in the real study.
    loss_chance : (animals, seasons)
        The chance of loss on capture, or None if the real study has no such losses.
    """

    group_sizes: np.ndarray
    recording: RecordingProcess
    loss_chance: np.ndarray | None


def with_unsearched(
    real: Occasions, new: Occasions, copied: np.ndarray, rng: np.random.Generator
) -> Tables:
    """Return the `new` study with a random table of the seasons in which animals are not sought.

    `copied` holds the index of the real season that each new season copies. An animal goes
    unsearched as often as similar real animals did in that season.
    """
    could_be_searched = real.followed & ~real.entry & real.surveyed
    resampling = MatchedResampling.from_outcome(real, could_be_searched, ~real.searched)
    is_skipped = rng.random(new.searched.shape) < resampling.chance(new, copied)
    animals, seasons = np.nonzero(new.searched & is_skipped)
    unsearched = pd.DataFrame(
        {"animal": np.array(new.animal_names)[animals], "season": new.seasons[seasons]}
    )
    # A row that is `left_out` also takes its interval out of the likelihood of survival.
    if real.interval_left_out.any():
        share_left_out = (column(real.study["unsearched"], "left_out") == 1).mean()
        unsearched["left_out"] = rng.random(len(unsearched)) < share_left_out
    return new.study.replace(unsearched=unsearched)


def end_at_losses(study: Tables, is_lost: np.ndarray, seasons: np.ndarray) -> Tables:
    """Return the study with each animal censored at its first loss on capture.

    `is_lost` is a mask of shape (animals, seasons).
    """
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
        # A death is dated by the season before it, so one in the last season is after the loss.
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
