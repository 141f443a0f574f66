"""Simulated studies of the shapes that test the engine, made by NumPy alone so that every version gets the same."""

import numpy as np
import pandas as pd
from scipy.special import expit

import resight as rs

SEASONS = 15
BY_WEIGHT = {"formula": "0 + season + weight", "priors": {"coefficients": "Logistic(0, 1)", "weight": "Normal(0, 1.5)"}}


def weighed_histories(animals):
    """Each animal's first season and weight, and when it was seen."""
    rng = np.random.default_rng(1)
    first, weight = rng.integers(0, SEASONS - 1, animals), rng.normal(size=animals)
    survival = expit(rng.normal(1.3, 0.3, SEASONS) + 0.4 * weight[:, None])
    detection = expit(rng.normal(0, 0.4, SEASONS) - 0.3 * weight[:, None])
    return first, weight, _seen(first, survival, detection, rng)


def _seen(first, survival, detection, rng):
    alive, seen = np.zeros(len(first), bool), np.zeros(survival.shape, bool)
    for t in range(survival.shape[1]):
        seen[:, t] = (first == t) | (alive & (rng.random(len(first)) < detection[:, t]))
        alive = (alive | (first == t)) & (rng.random(len(first)) < survival[:, t])
    return seen


def _study(first, seen, animals, sightings):
    i, t = np.nonzero(seen)
    return rs.Study(
        animals=pd.DataFrame({"animal": np.arange(len(first)).astype(str), "first_season": first + 1, **animals}),
        sightings=pd.DataFrame({"animal": i.astype(str), "season": t + 1, **sightings}),
        seasons=pd.DataFrame({"season": np.arange(seen.shape[1]) + 1}),
    )


def weighed(animals):
    """No two animals are alike."""
    first, weight, seen = weighed_histories(animals)
    return _study(first, seen, {"weight": weight}, {})


def many_states(states):
    """500 animals are marked in each of seven seasons, and move among the states at random."""
    rng, first = np.random.default_rng(1), np.arange(7).repeat(500)
    seen = _seen(first, np.full((len(first), 8), 0.8), np.full((len(first), 8), 0.5), rng)
    return _study(first, seen, {}, {"status": [f"S{k}" for k in rng.integers(0, states, seen.sum())]})
