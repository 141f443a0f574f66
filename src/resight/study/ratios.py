"""Pupping and survival as plain ratios of the cows known to be alive, with no model."""

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.study.consistency import column
from resight.study.tables import Tables


def known_alive(study: Tables, k: int = 1, births: bool = False) -> dict[str, pd.DataFrame]:
    """Gilbert and Chilvers' ratios, as the tables "pupping" (by age) and "survival" (by cohort and
    age).

    A breeder has at least `k` breeder observations or, with `births`, a birth. Both ratios are
    biased: a cow is known alive only up to her last sighting, and a breeder may show no sign.
    """
    if (
        "animals" not in study
        or "breeder_observations" not in study.sightings
        or column(study.animals, "birth_season").isna().any()
    ):
        raise InputError(
            "known_alive needs breeder_observations in sightings, and every animal's birth_season."
        )
    lives = _lives(study)
    sightings = study.sightings.set_index(["animal", "season"])
    bred = column(sightings, "breeder_observations") >= k
    if births:
        bred |= column(sightings, "birth") == 1
    return {"pupping": _pupping(study, lives, bred), "survival": _survival(study, lives)}


def _lives(study: Tables) -> pd.DataFrame:
    """A row for each cow in each season from her marking to her last sighting, indexed by animal."""
    animals = study.animals.set_index("animal")
    last_seen = study.sightings.groupby("animal")["season"].max().reindex(animals.index)
    last_seen = last_seen.fillna(animals["first_season"]).astype(int)
    lives = animals.loc[animals.index.repeat(last_seen - animals["first_season"] + 1)]
    season = lives["first_season"] + lives.groupby(level=0).cumcount()
    return pd.DataFrame(
        {
            "season": season,
            "cohort": lives["birth_season"],
            "age": season - lives["birth_season"],
            "at_marking": season == lives["first_season"],
            "follow_up_over": season >= column(lives, "last_season"),
            "alive_next": season < last_seen.reindex(lives.index),
        }
    )


def _keys(lives: pd.DataFrame, shift: int) -> pd.MultiIndex:
    """Each row's animal, and the season `shift` after its own."""
    return pd.MultiIndex.from_arrays([lives.index, lives["season"] + shift])


def _looked_for(study: Tables, lives: pd.DataFrame, shift: int = 0) -> np.ndarray:
    """Whether each cow was looked for, in the season `shift` after that of her row."""
    surveyed = study.seasons["season"][column(study.seasons, "field_days") != 0]
    looked_for = (lives["season"] + shift).isin(surveyed).to_numpy()
    if "unsearched" not in study:
        return looked_for
    unsearched = study["unsearched"].set_index(["animal", "season"]).index
    return looked_for & ~_keys(lives, shift).isin(unsearched)


def _pupping(study: Tables, lives: pd.DataFrame, bred: pd.Series) -> pd.DataFrame:
    """The share that bred at each age: of all cows, and by what each did the season before."""
    now = bred.reindex(_keys(lives, 0)).to_numpy(float)  # NaN if she was not seen
    before = bred.reindex(_keys(lives, -1)).to_numpy(float)
    last_season = np.select(
        [~_looked_for(study, lives, -1), before == 1, before == 0],
        ["", "bred", "seen, not bred"],
        "unseen",
    )
    cows = lives.assign(breeders=now == 1, last_season=last_season)
    watched = cows[_looked_for(study, lives) & ~lives["at_marking"].to_numpy()]
    groups = pd.concat([watched.assign(last_season="all"), watched[watched["last_season"] != ""]])
    pupping = (
        groups.groupby(["last_season", "age"])["breeders"]
        .agg(breeders="sum", alive="size")
        .reset_index()
    )
    return pupping.assign(ratio=pupping["breeders"] / pupping["alive"])


def _survival(study: Tables, lives: pd.DataFrame) -> pd.DataFrame:
    """The share of each cohort, at each age, that is known to be alive a season later."""
    followed = _looked_for(study, lives, 1) & ~lives["follow_up_over"].to_numpy()
    # Before the surveys only the survivors are known, so just a marking season or a surveyed one
    # can start a ratio.
    starts = _looked_for(study, lives) | lives["at_marking"].to_numpy()
    by_age = lives[followed & starts].groupby(["cohort", "age"])["alive_next"]
    survival = by_age.agg(alive="size", alive_next="sum").reset_index()
    return survival.assign(ratio=survival["alive_next"] / survival["alive"])
