"""Pool the data for `sealion.stan`, and run it. Needs Debian's `r-cran-rstan` and `r-cran-bh`."""

import json
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from jags import dump
from sealion_data import BRED, CELL, TAGS, count_statistics, load, quantities

SCRIPT = """
suppressMessages(library(rstan))
cpu <- function(time) sum(time[-3])
compiling <- system.time(model <- stan_model("{stan}", boost_lib = "/usr/include"))
start <- function() list(logit_p = rep(-3, {cells}), sd_s = c(.5, .5), sd_b = c(.5, .5))
sampling_time <- system.time(fit <- sampling(model, read_rdump("data.R"), chains = {chains}, warmup = 500,
  iter = {draws} + 500, seed = {seed}, init = start, control = list(adapt_delta = 0.9), refresh = 0))
write.csv(as.data.frame(fit), "draws.csv", row.names = FALSE)
cat(sprintf('{{"cpu": %f, "compile": %f}}', cpu(sampling_time), cpu(compiling)), file = "times.json")
"""


def stan_data(study):
    head, y, bred, tags, days = load(study)
    hits, trials, present, _ = count_statistics(head, y, bred, tags, days)
    steps = len(days) - 1
    groups, group = np.unique(head[:, [0, 2, 3]], axis=0, return_inverse=True)
    pieces = Counter()
    for i, (_, first, last, _) in enumerate(head):
        shown, start = np.where(bred[i] < 0, 0, 4 * bred[i] + tags[i] + 2), first
        final = np.flatnonzero(bred[i] >= 0).max()

        def add(stop, tail):
            inside = (np.arange(1, steps + 1) > start) & (np.arange(1, steps + 1) <= stop)
            pieces[
                group[i] + 1, start + 1, stop, 3 * bred[i, start] + tags[i, start] + 1, tail, *(shown[1:] * inside)
            ] += 1

        for t in range(first + 1, final + 1):
            if tags[i, t] >= 0:
                add(t, 0)
                start = t
        if start < last:
            add(final, 1)
    table, age = np.array(list(pieces)), np.arange(1, steps + 1) - groups[:, :1]
    allowed = [(b == BRED) & ((k < 0) | (k == TAGS)) for b in (0, 1) for k in (-1, 0, 1, 2)]
    return {
        "T": steps, "days": days[1:], "cell": CELL + 1,
        "hits": hits.reshape(-1, 2).T, "trials": trials.reshape(-1, 2).T,
        "present": present, "G": len(groups), "mark": groups[:, 2] + 1, "latest": groups[:, 1],
        "stage": 1 + sum(age - 1 > cut for cut in (2, 3, 14)), "age_class": 1 + sum(age > cut for cut in (3, 14)),
        "earliest": [head[group == g, 1].min() + 1 for g in range(len(groups))], "P": len(table),
        **dict(zip(("group", "start", "stop", "state", "has_tail"), table.T, strict=False)),
        "shown": table[:, 5:], "allowed": allowed, "weight": list(pieces.values()),
    }  # fmt: skip


def run(study, seed, chains=4, draws=1000):
    data, work = stan_data(study), Path(tempfile.mkdtemp())
    (work / "data.R").write_text(dump(data))
    stan = Path(__file__).with_name("sealion.stan")
    (work / "run.R").write_text(SCRIPT.format(stan=stan, cells=9 * data["T"], chains=chains, draws=draws, seed=seed))
    subprocess.run(["Rscript", "run.R"], cwd=work, check=True)
    table = pd.read_csv(work / "draws.csv")
    s = {
        n: table.filter(regex=rf"^{n}\[").to_numpy().reshape(chains, draws, -1)
        for n in ("mu_s", "mu_b", "psi", "sd_s", "sd_b", "from_two")
    }
    s |= {name: table[name].to_numpy().reshape(chains, draws) for name in ("keep_one", "log_delta")}
    return quantities(s), json.loads((work / "times.json").read_text())
