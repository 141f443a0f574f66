"""Least bulk ESS for a CPU second in resight and in a data-augmented JAGS model: Jolly-Seber, on the dippers.

Each tool runs 4 chains on one core, for each of three seeds. resight's time includes building the model and drawing
the numbers of animals, but not importing the package.
"""

import time

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from benchmarks.common import ROOT
from jolly_seber_jags import chain

import resight as rs

STUDY = rs.read_study(ROOT.parent / "shared/data/dipper/dipper.csv")
SEEN = pd.crosstab(STUDY.sightings["animal"], STUDY.sightings["season"]).to_numpy()
PADDED = 400  # 294 were caught, and no draw of the super-population comes near this


def in_resight(seed):
    began = time.process_time()
    fit = rs.load_model("jolly_seber", STUDY).fit(seed, cores=1, progress=False)
    numbers, entry = fit.abundance(), fit.predict("entry")
    seconds = time.process_time() - began
    draws = {name: fit.predict(name).values for name in ("survival", "detection")}
    for season in STUDY.seasons["season"]:
        draws[f"entry[{season}]"] = entry.sel(season=season).values
        draws[f"abundance[{season}]"] = numbers["abundance"].sel(season=season).values
    return draws | {"super_population": numbers["super_population"].values}, seconds


def in_jags(seed):
    chains, seconds = zip(*(chain(SEEN, PADDED, 10 * seed + k, burn=500, keep=5000) for k in range(4)), strict=True)
    draws = {name: np.array([one[name] for one in chains]) for name in chains[0]}
    assert draws["super_population"].max() < PADDED - 20
    return draws, sum(seconds)


def described(draws):
    rows = {name: (values.mean(), values.std(), float(array_stats.ess(values))) for name, values in draws.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "ess"])


in_resight(0)  # imports the sampler, and loads the cached kernels
rows = []
for seed in (1, 2, 3):
    (ours, our_seconds), (theirs, their_seconds) = in_resight(seed), in_jags(seed)
    ours, theirs = described(ours), described(theirs)
    error = abs(ours["mean"] - theirs["mean"]) / np.sqrt(sum(one["sd"] ** 2 / one["ess"] for one in (ours, theirs)))
    rows.append(
        {
            "resight_cpu": our_seconds,
            "resight_ess": ours["ess"].min(),
            "jags_cpu": their_seconds,
            "jags_ess": theirs["ess"].min(),
            "times": (ours["ess"].min() / our_seconds) / (theirs["ess"].min() / their_seconds),
            "worst_mean_in_mc_errors": error.max(),
            "worst_mean_in_sd": (abs(ours["mean"] - theirs["mean"]) / ours["sd"]).max(),
            "worst_sd_ratio": np.exp(abs(np.log(ours["sd"] / theirs["sd"])).max()),
        }
    )
    print({name: round(float(value), 3) for name, value in rows[-1].items()}, flush=True)
table = pd.DataFrame(rows)
agree = (table["worst_mean_in_mc_errors"] < 4).all() and (table["worst_sd_ratio"] < 1.1).all()
print(f"The posteriors {'agree' if agree else 'DIFFER'}. resight gives {table['times'].mean():.0f} times the ESS.")
