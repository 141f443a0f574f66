"""Small simulated studies, and short ways to fit them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import resight as rs


def quietly(function, *args, **kwargs):
    """For short runs, whose warnings of a low ESS are beside the point of the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.ResightWarning)
        return function(*args, **kwargs)


def quick_fit(model, seed=1, draws=300, chains=2):
    return quietly(model.fit, seed, draws=draws, tune=300, chains=chains, cores=1, progress=False)


def entries(per_season=60, seasons=7, field_days=None, seed=0, **at_entry):
    """Animals marked in each season but the last, and never seen again. `at_entry` columns are drawn from lists."""
    rng = np.random.default_rng(seed)
    first = np.repeat(np.arange(2001, 2000 + seasons), per_season)
    names = [f"A{k}" for k in range(len(first))]
    animals = {"animal": names, "first_season": first, "birth_season": first - rng.integers(1, 6, len(first))}
    animals |= {"sex": rng.choice(["F", "M"], len(first)), "weight": rng.normal(80, 10, len(first)).round()}
    sightings = {"animal": names, "season": first} | {k: rng.choice(v, len(first)) for k, v in at_entry.items()}
    table = {"season": range(2001, 2001 + seasons)}
    if field_days:
        sightings["days_seen"], table["field_days"] = 1, field_days
    return rs.Study(pd.DataFrame(animals), pd.DataFrame(sightings), pd.DataFrame(table), simulated=True)


@cache
def cjs():
    return rs.MultistateModel(entries()).simulate({"survival": 0.7, "detection": 0.6}, seed=1)


@cache
def breeders():
    design = entries(field_days=12, status=["nonbreeder", "breeder"], tags=[1, 2])
    truth = {"survival": {"nonbreeder": 0.8, "breeder": 0.9}, "breeding": {"nonbreeder": 0.3, "breeder": 0.7}}
    truth |= {"tag_loss": {(1, 0): 0.1, (2, 0): 0.05, (2, 1): 0.15}, "detection": 0.25, "availability": 0.7}
    return rs.BreedingModel(design, counts="zero_inflated_binomial").simulate(truth, seed=1)


@cache
def breeders_fit():
    survival = "0 + state + (1 | season)"
    return quick_fit(rs.BreedingModel(breeders(), survival=survival, counts="zero_inflated_binomial"), draws=500)


def tiny(rows, seasons=range(1, 6), **animal):
    """A study of one animal, whose first row is its entry."""
    sightings = pd.DataFrame(rows).assign(animal="a")
    animals = pd.DataFrame([{"animal": "a", "first_season": sightings["season"].min()} | animal])
    return rs.Study(
        animals, sightings, seasons if isinstance(seasons, pd.DataFrame) else pd.DataFrame({"season": seasons})
    )
