"""Least bulk ESS for a CPU second in resight, NumPyro, Stan and JAGS, on the reference sea lion study.

    uv run --group benchmarks python benchmarks/against_peers.py

Each fit has a process of its own, two at a time. It takes about an hour of CPU.
"""

from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from common import SEA_LIONS


def score(tool, seed):
    draws, seconds = import_module(f"sealion_{tool}").run(SEA_LIONS, seed)
    reference = pd.read_csv(SEA_LIONS / "posterior.csv", index_col="quantity")
    ess = pd.Series({name: float(array_stats.ess(draws[name])) for name in reference.index})
    error = (
        abs(pd.Series({name: np.median(draws[name]) for name in reference.index}) - reference["median"])
        / reference["sd"]
    )
    # Within a quarter of a standard deviation; or, for a short chain, within four Monte Carlo errors of a median.
    agrees = (error < np.maximum(0.25, 4 * 1.25 / np.sqrt(ess))).all()
    row = {
        "tool": tool,
        "seed": seed,
        **seconds,
        "least_ess": ess.min(),
        "worst_error_sd": error.max(),
        "agrees": agrees,
    }
    print(row, flush=True)
    return row | {"ess_per_cpu_s": ess.min() / seconds["cpu"] if agrees else np.nan}


if __name__ == "__main__":
    jobs = [("jags", 1)] + [(tool, seed) for tool in ("stan", "numpyro", "resight") for seed in (1, 2, 3)]
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(score, *zip(*jobs, strict=True)))
    print(table.round(3).to_string(index=False))
    rate = table.groupby("tool")["ess_per_cpu_s"].mean()
    print(pd.DataFrame({"ess_per_cpu_s": rate, "resight_is_times": rate["resight"] / rate}).round(3))
