"""Pupping and survival as plain ratios of the cows known to be alive, with no model.

A cow is *known alive* in every season from her marking to her last sighting.
"""

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.study.consistency import column
from resight.study.lookups import ANIMAL_SEASON
from resight.study.tables import Tables


def known_alive(study: Tables, k: int = 1, births: bool = False) -> dict[str, pd.DataFrame]:
    """Return Gilbert and Chilvers' ratios, as the tables "pupping" and "survival".

    Pupping is by age, and survival by cohort and age. A breeder has at least `k` breeder
    observations or, with `births`, a birth. Both ratios are biased: a cow is known alive only up to
    her last sighting, and a breeder may show no sign.
    """
    if (
        "animals" not in study
        or "breeder_observations" not in study.sightings
        or column(study.animals, "birth_season").isna().any()
    ):
        raise InputError(
            "known_alive needs breeder_observations in sightings, and every animal's birth_season."
        )
    alive = _seasons_known_alive(study)
    sightings = study.sightings.set_index(ANIMAL_SEASON)
    bred = column(sightings, "breeder_observations") >= k
    if births:
        bred |= column(sightings, "birth") == 1
    return {"pupping": _pupping(study, alive, bred), "survival": _survival(study, alive)}


def _seasons_known_alive(study: Tables) -> pd.DataFrame:
    """Return a row for each cow in each season in which she is known alive, indexed by animal."""
    animals = study.animals.set_index("animal")
    last_seen = study.sightings.groupby("animal")["season"].max().reindex(animals.index)
    last_seen = last_seen.fillna(animals["first_season"]).astype(int)
    n_seasons = last_seen - animals["first_season"] + 1
    rows = animals.loc[animals.index.repeat(n_seasons)]
    season = rows["first_season"] + rows.groupby(level=0).cumcount()
    return pd.DataFrame(
        {
            "season": season,
            "cohort": rows["birth_season"],
            "age": season - rows["birth_season"],
            "at_marking": season == rows["first_season"],
            "follow_up_over": season >= column(rows, "last_season"),
            "alive_next": season < last_seen.reindex(rows.index),
        }
    )


def _animal_seasons(alive: pd.DataFrame, shift: int = 0) -> pd.MultiIndex:
    """Return each row's animal, with the season that is `shift` after the row's."""
    return pd.MultiIndex.from_arrays([alive.index, alive["season"] + shift])


def _was_looked_for(study: Tables, alive: pd.DataFrame, shift: int = 0) -> np.ndarray:
    """Return whether each row's cow was looked for, in the season `shift` after the row's."""
    surveyed = study.seasons["season"][column(study.seasons, "field_days") != 0]
    looked_for = (alive["season"] + shift).isin(surveyed).to_numpy()
    if "unsearched" not in study:
        return looked_for
    unsearched = study["unsearched"].set_index(ANIMAL_SEASON).index
    return looked_for & ~_animal_seasons(alive, shift).isin(unsearched)


def _pupping(study: Tables, alive: pd.DataFrame, bred: pd.Series) -> pd.DataFrame:
    """Return the share that bred at each age: of all cows, and by their record a season before.

    `alive` has a row for each cow and season in which she is known alive. `bred` has a value for
    each sighting, by animal and season. The result's column `last_season` holds the record.
    """
    # These are NaN where the cow was not seen.
    bred_now = bred.reindex(_animal_seasons(alive)).to_numpy(float)
    bred_before = bred.reindex(_animal_seasons(alive, shift=-1)).to_numpy(float)
    looked_for_before = _was_looked_for(study, alive, shift=-1)
    record_before = np.select(
        [~looked_for_before, bred_before == 1, bred_before == 0],
        ["", "bred", "seen, not bred"],
        default="unseen",
    )
    cows = alive.assign(breeders=bred_now == 1, last_season=record_before)
    is_after_marking = ~alive["at_marking"].to_numpy()
    cows = cows[_was_looked_for(study, alive) & is_after_marking]

    with_record = cows[cows["last_season"] != ""]
    groups = pd.concat([cows.assign(last_season="all"), with_record])
    by_age = groups.groupby(["last_season", "age"])["breeders"]
    pupping = by_age.agg(breeders="sum", alive="size").reset_index()
    return pupping.assign(ratio=pupping["breeders"] / pupping["alive"])


def _survival(study: Tables, alive: pd.DataFrame) -> pd.DataFrame:
    """Return the share of each cohort, at each age, that is known to be alive a season later."""
    is_censored = alive["follow_up_over"].to_numpy()
    followed = _was_looked_for(study, alive, shift=1) & ~is_censored
    # Before the surveys only the survivors are known, so a ratio can start only in a season of
    # marking or in a surveyed one.
    can_start = _was_looked_for(study, alive) | alive["at_marking"].to_numpy()
    by_age = alive[followed & can_start].groupby(["cohort", "age"])["alive_next"]
    survival = by_age.agg(alive="size", alive_next="sum").reset_index()
    return survival.assign(ratio=survival["alive_next"] / survival["alive"])
