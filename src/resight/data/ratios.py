"""Pupping and survival as plain ratios of the cows known to be alive, with no model."""

import numpy as np
import pandas as pd

from resight.data.consistency import column
from resight.data.tables import Tables
from resight.errors import InputError


def known_alive(study: Tables, k: int = 1, births: bool = False) -> dict[str, pd.DataFrame]:
    """Gilbert and Chilvers' ratios, as the tables "pupping" (by age) and "survival" (by cohort and age).

    A breeder has at least `k` breeder observations or, with `births`, a birth. Both ratios are biased: a cow is
    known alive only up to her last sighting, and a breeder may show no sign.
    """
    if (
        "animals" not in study
        or "breeder_observations" not in study.sightings
        or column(study.animals, "birth_season").isna().any()
    ):
        raise InputError("known_alive needs breeder_observations in sightings, and every animal's birth_season.")
    animals, rows = study.animals.set_index("animal"), study.sightings.set_index(["animal", "season"])
    surveyed = study.seasons["season"][column(study.seasons, "field_days") != 0]
    last = (
        study.sightings.groupby("animal")["season"]
        .max()
        .reindex(animals.index)
        .fillna(animals["first_season"])
        .astype(int)
    )
    lives = animals.loc[animals.index.repeat(last - animals["first_season"] + 1)]
    season = lives["first_season"] + lives.groupby(level=0).cumcount()
    unsearched = [] if "unsearched" not in study else study["unsearched"].set_index(["animal", "season"]).index

    def looked_for(seasons: pd.Series) -> np.ndarray:
        return seasons.isin(surveyed).to_numpy() & ~pd.MultiIndex.from_arrays([lives.index, seasons]).isin(unsearched)

    bred = (column(rows, "breeder_observations") >= k) | (births & (column(rows, "birth") == 1))
    now, before = (
        bred.reindex(pd.MultiIndex.from_arrays([lives.index, season - lag])).to_numpy(float) for lag in (0, 1)
    )
    cows = pd.DataFrame(
        {
            "cohort": lives["birth_season"],
            "age": season - lives["birth_season"],
            "breeders": now == 1,
            "last_season": np.select(
                [~looked_for(season - 1), before == 1, before == 0], ["", "bred", "seen, not bred"], "unseen"
            ),
            "alive_next": season < last.reindex(lives.index),
        }
    )
    watched = cows[looked_for(season) & (season > lives["first_season"]).to_numpy()]
    groups = pd.concat([watched.assign(last_season="all"), watched[watched["last_season"] != ""]])
    pupping = groups.groupby(["last_season", "age"])["breeders"].agg(breeders="sum", alive="size").reset_index()
    followed = looked_for(season + 1) & ~(season >= column(lives, "last_season"))
    # Before the surveys only the survivors are known, so just a marking season or a surveyed one can start a ratio.
    starts = followed & (looked_for(season) | (season == lives["first_season"]))
    survival = (
        cows[starts.to_numpy()]
        .groupby(["cohort", "age"])["alive_next"]
        .agg(alive="size", alive_next="sum")
        .reset_index()
    )
    return {
        "pupping": pupping.assign(ratio=pupping["breeders"] / pupping["alive"]),
        "survival": survival.assign(ratio=survival["alive_next"] / survival["alive"]),
    }
