"""How often the 95% intervals of abundance hold the truth, in 200 studies simulated animal by animal for each form.

Name some cases, or a word of each, to run only those.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from benchmarks.common import ROOT  # noqa: F401
from populations import Population

import resight as rs

STUDIES = 200
AWAY = {"emigration": 0.25, "returning": 0.6}
MARKOV = {"emigration": "1", "returning": "1", "away_at_first": False}
CASES = {
    "closed": (Population(200, (6,), detection=0.2), {"form": "closed"}),
    "closed, by effort, sex and caught_before": (
        Population(200, (6,), detection=0.2, effort=0.4, male=0.5, caught_before=0.5),
        {"form": "closed", "detection": "effort + sex + caught_before"},
    ),
    "closed, with (1 | animal)": (
        Population(200, (8,), detection=0.25, animal_sd=0.7),
        {"form": "closed", "detection": "1 + (1 | animal)"},
    ),
    "jolly_seber": (Population(200, (1,) * 7, detection=0.4, newcomers=45, loss=0.03), {}),
    "jolly_seber, with states and emigration": (
        Population(200, (3,) * 6, detection=0.2, newcomers=45, breeding=0.3, **AWAY),
        {"survival": "1", **MARKOV},
    ),
    "pradel": (Population(200, (1,) * 7, detection=0.4, recruitment=0.25), {"form": "pradel"}),
    "kendall": (
        Population(200, (4,) * 5, detection=0.2, newcomers=45, effort=0.4, **AWAY),
        {"form": "kendall", "detection": "effort", **MARKOV},
    ),
}


def holds(name, seed):
    """For a fit and for a maximum, the share of the seasons whose interval holds the truth."""
    population, settings = CASES[name]
    truth = population.simulate([seed, 15])
    with warnings.catch_warnings(action="ignore", category=rs.ResightWarning):  # every study counts, whatever is said
        model = rs.AbundanceModel(truth.study, **settings)
        fit, best = model.fit(seed, draws=1000, chains=2, cores=1, progress=False), model.maximize().abundance()
    drawn = fit.abundance()["abundance"].quantile([0.025, 0.975], ["chain", "draw"]).values
    estimated = best["abundance_lower"].values, best["abundance_upper"].values
    return [np.mean((low <= truth.abundance) & (truth.abundance <= high)) for low, high in (drawn, estimated)]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for name in CASES:
            if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
                continue
            began = time.perf_counter()
            of_fits, of_maxima = np.mean(list(pool.map(partial(holds, name), range(STUDIES))), 0)
            print(
                f"{name}: fits {of_fits:.1%}, maxima {of_maxima:.1%} ({time.perf_counter() - began:.0f} s)", flush=True
            )
