"""Simulation-based calibration of each family on 200 small simulated studies, and of one with a planted error.

Name some models, or a word of each, to run only those.
"""

import sys
import time

import numpy as np
import pandas as pd
from benchmarks.common import ROOT  # noqa: F401
from studies import entries
from inside import with_planted_error
from populations import Population

import resight as rs
from resight.api.examples import pupping_design
from resight.families.breeding_model import BREEDING
from resight.families.breeding_model import breeding_parts


class Mistaken(rs.BreedingModel):
    """Its likelihood takes availability for a fifth less than its simulator does."""

    _family = with_planted_error(BREEDING, breeding_parts, "availability", 0.8)


tagged = entries(25, 5, field_days=8, status=["nonbreeder", "breeder"], tags=[1, 2])
tagged = tagged.replace(animals=tagged.animals.assign(chip=np.arange(100) % 2))
moderate = {"priors": {"coefficients": "Normal(1, 0.7)"}}
cows = pupping_design(0.1).select(birth_season=[1991, 1993, 1998, 2000])
no_deaths = pd.DataFrame(columns=["animal", "season"])
ringed = entries(30, 6)
looked_at = entries(30, 6, observations=[1, 2, 3], breeder_observations=[0])
again = looked_at.sightings[::3].assign(season=lambda rows: rows["season"] + 1)  # simulated looks copy these
looked_at = looked_at.replace(sightings=pd.concat([looked_at.sightings, again]))
MODELS = {
    "CJS with year effects": rs.MultistateModel(entries(25, 6), survival="1 + (1 | season)"),
    "multistate with uncertain states": rs.MultistateModel(
        entries(30, 5, status=["A", "B", None]), assignment="0 + state"
    ),
    "cells that share a mean": rs.MultistateModel(
        entries(40, 7, status=["A", "B", "C", "D"]), survival="0 + season", detection="0 + state"
    ),
    "breeding with tag loss": rs.BreedingModel(tagged, counts="zero_inflated_binomial"),
    "the same, with a planted error": Mistaken(tagged, counts="zero_inflated_binomial"),
    "live_dead": rs.load_model(
        "live_dead", ringed.replace(deaths=no_deaths, seasons=ringed.seasons.assign(deaths_sought=1))
    ),
    "breeding with tags and two causes": rs.BreedingModel(
        tagged.replace(deaths=no_deaths),
        causes=["bycatch", "other"],
        reporting={"formula": "0 + cause", "fixed": [{"cause": "bycatch", "value": 0.5}]},
        fidelity="1",
    ),
    "two hidden classes": rs.load_model("mixture", entries(40, 7)),
    "two hidden classes, as a difference": rs.load_model("mixture", entries(40, 7), detection="1", survival="quality"),
    "a disease with test error": rs.load_model("disease", entries(50, 6, test=["healthy", "infected"] * 3 + [None])),
    "missed pups, with looks": rs.BreedingModel(looked_at, misclassification="1", first_breeding_age=3),
    "missed pups, with one look": rs.BreedingModel(entries(50, 6, status=["nonbreeder"]), misclassification="1"),
    "closed, with a response to capture": rs.load_model(
        "closed", Population(60, (5,)).simulate(0).study, detection="caught_before"
    ),
    "jolly_seber": rs.load_model("jolly_seber", Population(50, (1,) * 5, newcomers=25).simulate(0).study),
    "groups drawn together": rs.load_model(
        "jolly_seber", Population(80, (1,) * 5, newcomers=30).simulate(0).study, survival="sex"
    ),
    "pradel": rs.load_model("pradel", Population(50, (1,) * 5, newcomers=25).simulate(0).study),
    "robust_design": rs.load_model("robust_design", Population(50, newcomers=15).simulate(0).study),
    "pupping mixture": rs.PuppingModel(
        cows.replace(seasons=cows.seasons[:4]),
        observations={
            "priors": {"breeder": "LogNormal(2.3, 0.3)"}
            | dict.fromkeys(["age_1_2", "age_3", "age_20"], "LogNormal(0.3, 0.5)")
        },
        variance_to_mean=moderate,
        share_shape=moderate,
        effort={"priors": {"coefficients": "Normal(0, 0.3)"}},
        brand_factor={"priors": {"coefficients": "Normal(0.3, 0.2)"}},
    ),
}
for name, model in MODELS.items():
    if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
        continue
    began = time.perf_counter()
    print(
        f"{name}: {rs.calibrate(model, 200, progress=False).verdict} ({time.perf_counter() - began:.0f} s)", flush=True
    )
