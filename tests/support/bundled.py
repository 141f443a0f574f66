"""A simulated study that suits each bundled model."""

from functools import cache

import pandas as pd
from mixtures import Mixture
from studies import breeders, cjs, entries

import resight as rs


def _of_deaths(**truth):
    design = entries()
    seasons, deaths = design.seasons.assign(deaths_sought=True), pd.DataFrame(columns=["animal", "season"])
    return rs.MultistateModel(design.replace(seasons=seasons, deaths=deaths)).simulate(truth, seed=1)


def _diseased():
    study = Mixture(frozenset({"disease"}), 1).study()
    tests = study.sightings["test"].astype(object).replace("ill", "infected")
    return study.replace(sightings=study.sightings.assign(test=tests))


def _closed():
    study = rs.example("photo_ids")
    first = {name: getattr(study, name).query("season == 2011") for name in ("visits", "captures")}
    return rs.Study(**first, simulated=True)


@cache
def _sea_lions():
    return rs.example("sea_lions").select(birth_season=[1990, 1991, 1992, 1998, 2000, 2003])


_STUDIES = {
    "breeding": breeders,
    "closed": _closed,
    "disease": _diseased,
    "joint": lambda: _sea_lions().replace(
        counts=pd.DataFrame({"season": range(1999, 2011), "pups": range(500, 440, -5)})
    ),
    "known": lambda: _of_deaths(survival=0.8, detection=1, reporting=1),
    "live": lambda: rs.example("bycatch"),
    "missed": lambda: rs.example("missed_pups"),
    "multistate": breeders,
    "penguin": lambda: rs.example("penguins"),
    "pupping": lambda: rs.example("pupping"),
    "recoveries": lambda: _of_deaths(survival=0.6, detection=0, reporting=0.3),
    "robust": lambda: rs.example("photo_ids"),
    "sealion": _sea_lions,
}


def study_for(name):
    return _STUDIES.get(name.partition("_")[0], cjs)()
