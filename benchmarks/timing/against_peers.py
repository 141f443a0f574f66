"""Least bulk ESS for a CPU second in resight, NumPyro, Stan and JAGS, on the reference sea lion study.

    uv run --group benchmarks python -m benchmarks.timing.against_peers [TOOL...]

The tool `release` is resight at a692552: set RELEASE_PYTHON to the Python of an environment that has it.
Each fit has a process of its own, two at a time, and takes up to 20 minutes. Each result is added to
against_peers.csv as it comes, and fits already there are skipped: delete the file for a fresh run.
"""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from multiprocessing import get_context

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from benchmarks.common import ROOT, SEA_LIONS

RESULTS = ROOT / "benchmarks/timing/against_peers.csv"


def run(tool, seed):
    if tool != "release":
        return import_module(f"sealion_{tool}").run(SEA_LIONS, seed)
    command = [os.environ["RELEASE_PYTHON"], ROOT / "benchmarks/peers/sealion_resight.py", SEA_LIONS, str(seed)]
    return pickle.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def score(tool, seed):
    draws, seconds = run(tool, seed)
    reference = pd.read_csv(SEA_LIONS / "posterior.csv", index_col="quantity")
    ess = pd.Series({name: float(array_stats.ess(draws[name])) for name in reference.index})
    error = (
        abs(pd.Series({name: np.median(draws[name]) for name in reference.index}) - reference["median"])
        / reference["sd"]
    )
    # Within a quarter of a standard deviation; or, for a short chain, within four Monte Carlo errors of a median.
    agrees = (error < np.maximum(0.25, 4 * 1.25 / np.sqrt(ess))).all()
    return {
        "tool": tool,
        "seed": seed,
        **seconds,
        "least_ess": ess.min(),
        "worst_error_sd": error.max(),
        "agrees": agrees,
    }


if __name__ == "__main__":
    rows = pd.read_csv(RESULTS).to_dict("records") if RESULTS.exists() else []
    jobs = [
        ("numpyro", 1),
        ("stan", 1),
        *((tool, seed) for seed in (1, 2, 3) for tool in ("resight", "release")),
        ("jags", 1),
    ]
    jobs = [
        job
        for job in jobs
        if job not in [(row["tool"], row["seed"]) for row in rows] and job[0] in (sys.argv[1:] or job)
    ]
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        for future in as_completed(pool.submit(score, *job) for job in jobs):
            rows.append(future.result())
            pd.DataFrame(rows).round(3).to_csv(RESULTS, index=False)
    table = pd.DataFrame(rows)
    print(table.round(3).to_string(index=False))
    rate = (table["least_ess"] / table["cpu"]).where(table["agrees"]).groupby(table["tool"]).mean()
    print(pd.DataFrame({"ess_per_cpu_s": rate, "resight_is_times": rate.get("resight", np.nan) / rate}).round(4))
